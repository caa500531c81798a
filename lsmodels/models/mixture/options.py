"""The options of a mixture, and their checks."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

from lsmodels.common import check_choice, check_count
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import Request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.model import Model
from lsmodels.models.mixture.function import MixtureMean
from lsmodels.storage.declaration import stored

ResultT = TypeVar("ResultT", covariant=True)


@stored(None, "k", "starts", "seed", "equal_variances")
@dataclass(frozen=True, eq=False)
class MixtureOptions(Model[FrameDesign, ResultT]):
    """What a result needs to know of its model."""

    k: int | Iterable[int]
    starts: int = 10
    seed: int = 0
    equal_variances: bool = False

    name: ClassVar[str] = "mixture"

    def __post_init__(self) -> None:
        several = isinstance(self.k, Iterable) and not isinstance(self.k, str)
        counts = list(self.k) if isinstance(self.k, Iterable) and several else [self.k]
        if not counts:
            raise ModelError("k is empty; give the numbers of components to try, as k=range(1, 5)")
        for count in counts:
            check_count("each k" if several else "k, the number of components,", count)
        check_count("starts", self.starts)
        check_count("seed", self.seed, 0)
        check_choice("equal_variances", self.equal_variances, (False, True))
        whole = sorted({int(count) for count in counts})  # type: ignore[arg-type]
        object.__setattr__(self, "k", tuple(whole) if len(whole) > 1 else whole[0])

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers of components to try, rising."""
        return tuple(self.k) if isinstance(self.k, Iterable) else (self.k,)

    def design_spec(self, request: Request) -> DesignSpec:
        return replace(super().design_spec(request), several_responses=True)

    @abstractmethod
    def following(self, fitted: MixtureMean) -> "MixtureOptions[ResultT]":
        """Return the model for resamples of a fit's rows, whose components are matched to those of that fit."""
