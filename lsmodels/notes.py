"""The notes that a fit carries, and the giving of those that are warnings."""

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from lsmodels.errors import ConvergenceWarning, ModelWarning, RankWarning, SeparationWarning
from lsmodels.storage.declaration import stored

WARNINGS: dict[str, type[ModelWarning]] = {
    "model": ModelWarning,
    "convergence": ConvergenceWarning,
    "separation": SeparationWarning,
    "rank": RankWarning,
}
_PACKAGE = os.path.dirname(__file__) + os.sep


@stored("Note", "text", "warning", "about_tests", "least_restrictions")
@dataclass(frozen=True)
class Note:
    """A remark for the summary. With a key of `WARNINGS` it is also given as a warning when the fit is made."""

    text: str
    warning: str | None = None
    about_tests: bool = False  # whether it casts doubt on p-values, so that tests and tables of tests repeat it
    least_restrictions: int = 1  # that a test must have for this doubt to apply


def warn(notes: Iterable[Note]) -> None:
    """Give the notes that are warnings, pointing at the first line outside this package."""
    for note in notes:
        if note.warning:
            frame, depth = sys._getframe(), 1  # noqa: SLF001
            while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
                frame, depth = frame.f_back, depth + 1
            warnings.warn(note.text, WARNINGS[note.warning], stacklevel=depth)
