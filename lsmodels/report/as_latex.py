"""Paragraphs and tables as LaTeX that needs no package."""

from collections.abc import Sequence

from lsmodels.report.grid import Grid, Paragraph, one_line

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
    }
)


def paragraph(lines: Paragraph) -> str:
    return r"\noindent " + "\\\\\n".join(map(_escape, lines))


def table(grid: Grid) -> str:
    """Return a `tabular` between its caption and its legend."""
    count = len(grid.header)
    alignments = "".join("l" if column in grid.left else "r" for column in range(count))
    lines = [r"\noindent\begin{tabular}{" + alignments + "}", r"\hline", _row(grid.header, count), r"\hline"]
    for position, cells in enumerate(grid.rows):
        if position == grid.rule:
            lines.append(r"\hline")
        lines.append(_row(cells, count))
    lines += [r"\hline", r"\end{tabular}"]

    parts = []
    if grid.caption:
        parts.append(r"\noindent\textbf{" + _escape(grid.caption) + "}")
    parts.append("\n".join(lines))
    if grid.legend:
        parts.append(paragraph(grid.legend))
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
