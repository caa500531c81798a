"""Paragraphs and tables as LaTeX that needs no package."""

from collections.abc import Sequence

from lsmodels.report.grid import Grid, Paragraph, one_line
from lsmodels.report.side_by_side import Cell, Room, SideBySide

# pdfLaTeX stops at these characters, or prints others for them, unless they are set as mathematics.
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_MATHEMATICS = {
    **{letter: "\\" + name for letter, name in zip("αβγδεζηθικλμνξπρστυφχψω", _GREEK.split(), strict=True)},
    **{letter: "\\" + name for letter, name in zip("ΓΔΘΛΞΠΣΦΨΩ", _GREEK_CAPITALS.split(), strict=True)},
    **{digit: f"_{number}" for number, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"×": r"\times", "−": "-", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty"},
}
_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: "{" + character + "}" for character in "[]*"},  # each has a meaning after \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        **{character: f"${code}$" for character, code in _MATHEMATICS.items()},
    }
)
_STRUT = r"\rule{0pt}{2.6ex}"  # keeps the stars of a row clear of the line above it


def paragraph(lines: Paragraph) -> str:
    return r"\noindent " + "\\\\\n".join(map(_escape, lines))


def table(grid: Grid) -> str:
    """Return a `tabular` between its caption and its legend."""
    count = len(grid.header)
    alignments = "".join("l" if column in grid.left else "r" for column in range(count))
    rows = [_row(cells, count) for cells in (grid.header, *grid.rows)]
    return _tabular(alignments, rows, grid.rule, grid.caption, paragraph(grid.legend) if grid.legend else "")


def side_by_side(sheet: SideBySide) -> str:
    """Return a `tabular` whose numbers line up on their points, above its legend in small type."""
    sheet = sheet.wrapped()
    rooms = sheet.rooms()
    rows = [["", *map(_escape, sheet.titles)]]
    rows += [[_escape(row.label), *map(_cell, row.cells, rooms)] for row in sheet.rows]
    lines = [" & ".join(cells) + r" \\" for cells in rows]
    for first in {1, 1 + (sheet.rule or 0)} & set(range(len(lines))):
        lines[first] = _STRUT + lines[first]
    legend = ""
    if sheet.legend:
        text = paragraph(sheet.legend).replace(_escape("~"), r"$\sim$")  # a text font's tilde is an accent
        legend = r"{\smallskip\footnotesize" + text + r"\par}"
    return _tabular("l" + "c" * len(sheet.titles), lines, sheet.rule, sheet.caption, legend)


def _cell(cell: Cell, room: Room) -> str:
    """Return a cell. Unseen digits make all numbers equally wide, and signs, brackets and marks hang over those."""
    mark = _mark(cell.mark)
    if not cell.is_number:
        return _escape(cell.signed_text) + mark
    parts = cell.parts()
    power = r"${}\times10^{" + parts.exponent + "}$" if parts.exponent else ""
    point = "" if parts.fraction else "."
    return (
        _command("phantom", "0" * (room.before - len(parts.whole)))
        + _command("llap", _escape(parts.opening).replace("-", "$-$"))
        + parts.whole
        + parts.fraction
        + _command("rlap", power + _escape(parts.closing) + mark)
        + _command("phantom", point + "0" * (room.typeset_after - len(parts.fraction or point)))
    )


def _mark(mark: str) -> str:
    """Return a mark of significance, raised. The stars of a text font stand high already, and would shrink to dots."""
    return "$^{" + mark + "}$" if mark and not mark.strip("*") else _command("textsuperscript", _escape(mark))


def _command(name: str, argument: str) -> str:
    return f"\\{name}{{{argument}}}" if argument else ""


def _tabular(alignments: str, rows: Sequence[str], rule: int | None, caption: str, legend: str) -> str:
    """Return a table of rows and a legend that are LaTeX already, with its header as the first row."""
    lines = [r"\noindent\begin{tabular}{" + alignments + "}", r"\hline", rows[0], r"\hline"]
    for position, row in enumerate(rows[1:]):
        if position == rule:
            lines.append(r"\hline")
        lines.append(row)
    lines += [r"\hline", r"\end{tabular}"]

    parts = []
    if caption:
        parts.append(r"\noindent\textbf{" + _escape(caption) + "}")
    parts.append("\n".join(lines))
    if legend:
        parts.append(legend)
    return "\n\n".join(parts)


def _row(cells: Sequence[str], count: int) -> str:
    """Return one row of a table with `count` columns."""
    texts = [_escape(cell) for cell in cells]
    if len(texts) < count:
        span = count - len(texts) + 1
        texts[-1] = r"\multicolumn{" + str(span) + "}{l}{" + texts[-1] + "}"
    return " & ".join(texts) + r" \\"


def _escape(text: str) -> str:
    return one_line(text).strip().translate(_ESCAPES)
