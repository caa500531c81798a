"""The degrees of freedom of the t and F distributions that Wald statistics are referred to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix


class DegreesOfFreedom(ABC):
    """Each method takes linear functions of the coefficients that aren't aliased, a row for each."""

    @abstractmethod
    def of_rows(self, rows: Matrix) -> Array | float:
        """Return those of each function's t statistic, or one number for all."""

    @abstractmethod
    def joint(self, rows: Array) -> float:
        """Return those of the denominator in an F test of all the functions."""

    def of_coefficients(self, rank: int) -> Array | float:
        """Return those of each coefficient, or one number for all."""
        return self.of_rows(np.eye(rank))

    def f_scale(self, restrictions: int, df: float) -> float:
        """Return what Wald's statistic is multiplied by in an F test whose `joint` degrees of freedom are `df`."""
        return 1.0


@dataclass(frozen=True)
class FixedDf(DegreesOfFreedom):
    """The same for every function. They are infinite for z and χ² tests."""

    df: float
    listed: bool = False  # whether tables give them beside each coefficient all the same

    def of_rows(self, rows: Matrix) -> float:
        return self.df

    def joint(self, rows: Array) -> float:
        return self.df

    def of_coefficients(self, rank: int) -> Array | float:
        return np.full(rank, float(self.df)) if self.listed else self.df
