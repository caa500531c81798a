"""What the classes of public members share: the result that they are about."""

from dataclasses import FrozenInstanceError

from lsmodels.fit.contract.result import Result


class ResultHolder:
    """An immutable object around a result."""

    _result: Result

    def __init__(self, result: Result) -> None:
        vars(self)["_result"] = result

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"a fit is immutable, so {name!r} can't be set; make a new one with update()")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"a fit is immutable, so {name!r} can't be deleted")
