"""What the classes of public members share: the result that they are about."""

from dataclasses import FrozenInstanceError
from typing import TYPE_CHECKING

from lsmodels.fit.contract.result import Result
from lsmodels.habits.directions import direct_methods, refuse_member


class ResultHolder:
    """An immutable object around a result. An unknown member, or keyword of a method, gets a direction."""

    _result: Result

    def __init__(self, result: Result) -> None:
        vars(self)["_result"] = result

    def __init_subclass__(cls) -> None:
        direct_methods(cls)

    if not TYPE_CHECKING:  # a type checker that saw this would let any name pass

        def __getattr__(self, name: str) -> object:
            refuse_member(self, name, ResultHolder, "fit")

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"a fit is immutable, so {name!r} can't be set; make a new one with update()")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"a fit is immutable, so {name!r} can't be deleted")
