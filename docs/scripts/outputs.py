"""Run the Python blocks of the manual, and write what each prints and draws after it.

    python docs/scripts/outputs.py [PAGE ...]

A page's blocks run in order, as one script. What a block prints, with its warnings, goes into a `text` block right
after it. A block that draws is followed by an image's line, `![what it shows](images/name.png)`, and the figure is
saved there.
"""

import ast
import contextlib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import lsmodels as ls

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
AS_A_MODULE = ROOT / "docs" / "architecture.md"  # its blocks are a kind of model, which the tests import
WIDTH = 120
DOTS_PER_INCH = 80
COLOURS = 128  # in a saved picture; a palette takes a third of the space

SNIPPET = re.compile(
    r"^```python\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r"(?P<image_line>\n!\[[^\]]*\]\((?P<image>[^)]+)\)\n)?",
    re.MULTILINE,
)


class Shown(NamedTuple):
    """A block as the page has it, and what running it gave."""

    snippet: re.Match[str]
    printed: str
    figure: Figure | None


def _is_drawing(value: object) -> bool:
    """Return whether the value is one of those that matplotlib's calls return, and that nobody means to look at."""
    items = value if isinstance(value, list | tuple) else [value]
    return any(type(item).__module__.startswith("matplotlib") for item in items)


def _execute(code: str, names: dict[str, object], place: str) -> None:
    """Run a block. An expression that stands alone must have no value, since a script would show nothing of it."""
    for statement in ast.parse(code, place).body:
        if isinstance(statement, ast.Expr):
            value = eval(compile(ast.Expression(statement.value), place, "eval"), names)
            if value is not None and not _is_drawing(value):
                raise ValueError(f"{place} never shows the value of: {ast.unparse(statement)}")
        else:
            exec(compile(ast.Module([statement], []), place, "exec"), names)


def _print_warning(message: Warning | str, category: type[Warning], *_: object) -> None:
    if issubclass(category, ls.ModelWarning):
        print(f"{category.__name__}: {message}")


def _tidied(printed: str) -> str:
    """Return the text without trailing blanks, and with long sentences broken into lines as a terminal would."""
    lines = []
    for line in printed.rstrip().splitlines():
        is_prose = "  " not in line.strip()
        lines += (
            textwrap.wrap(line, WIDTH, break_on_hyphens=False) if is_prose and len(line) > WIDTH else [line.rstrip()]
        )
    return "".join(f"{line}\n" for line in lines)


def run(page: Path) -> Iterator[Shown]:
    """Run the page's blocks in the current folder."""
    names: dict[str, object] = {"__name__": "__main__"}
    for snippet in SNIPPET.finditer("" if page == AS_A_MODULE else page.read_text(encoding="utf-8")):
        wide_tables = pd.option_context("display.width", WIDTH, "display.max_columns", None)
        with warnings.catch_warnings(), wide_tables, contextlib.redirect_stdout(io.StringIO()) as printed:
            warnings.simplefilter("always", ls.ModelWarning)
            warnings.showwarning = _print_warning
            _execute(snippet["code"], names, page.name)
        figure = pyplot.gcf() if pyplot.get_fignums() else None
        if (figure is None) != (snippet["image"] is None):
            raise ValueError(f"in {page.name}, a figure and an image's line must go together:\n{snippet['code']}")
        yield Shown(snippet, _tidied(printed.getvalue()), figure)
        pyplot.close("all")


def _save(figure: Figure, path: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=DOTS_PER_INCH)
    Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def rewrite(page: Path) -> None:
    text, pieces, copied = page.read_text(encoding="utf-8"), [], 0
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for snippet, printed, figure in run(page):
            output = printed and f"\n```text\n{printed}```\n"
            pieces += [text[copied : snippet.end("code")], "```\n", output, snippet["image_line"] or ""]
            copied = snippet.end()
            if figure is not None:
                _save(figure, page.parent / snippet["image"])
    page.write_text("".join(pieces) + text[copied:], encoding="utf-8")


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(each)
