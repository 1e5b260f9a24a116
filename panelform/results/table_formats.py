"""A table of cells as plain text, Markdown, HTML, LaTeX or CSV. Users' text stays text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "`": r"\textasciigrave{}",
    '"': "''",
    "²": "$^2$",
    "\u00d7": r"$\times$",
    "\u2212": "$-$",
    "†": r"$\dagger$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
_GREEK_IN_LATEX = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LATEX |= {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('ambd', 'amd')}"
    ): f"$\\{name}$"
    for name in _GREEK_IN_LATEX.split()
}
_BLOCK_MARK = re.compile(r"^(\d+(?=[.)] )|(?=[-+#>]|\[.*\]:))(.)")  # at the start of Markdown
_RULE = "1px solid currentColor"


@dataclass(frozen=True)
class Cell:
    text: str
    stars: str = ""
    is_number: bool = False  # written by us, so there is nothing in it to escape
    is_markup: bool = False  # the caller's own LaTeX or HTML
    pieces: tuple[Cell, ...] = ()  # where markup and text share the cell

    @classmethod
    def joined(cls, cells: list[Cell]) -> Cell:
        text, has_markup = "".join(c.text for c in cells), any(c.is_markup for c in cells)
        return cls(text, is_markup=has_markup, pieces=tuple(cells) if has_markup else ())

    @property
    def plain(self) -> str:
        """On one line, without control characters."""
        return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", self.text) + self.stars


Rows = list[list[Cell]]


@dataclass(frozen=True)
class Grid:
    """The first cell of each row is its label."""

    head: Rows
    body: Rows
    foot: Rows
    notes: list[Cell]
    title: Cell | None = None
    label: str | None = None

    @property
    def blocks(self) -> list[Rows]:
        return [block for block in (self.head, self.body, self.foot) if block]

    @property
    def rows(self) -> Rows:
        return self.head + self.body + self.foot


def as_text(grid: Grid) -> str:
    room = max(len(cell.stars) for row in grid.rows for cell in row) or 1

    def padded(cell: Cell) -> str:
        """Stars and closing brackets hang to the right, so that the digits line up."""
        hanging = len(cell.stars) or cell.plain.endswith((")", "]"))
        return cell.plain + " " * (room - hanging)

    lines = _aligned([[row[0].plain, *map(padded, row[1:])] for row in grid.rows], "   ")
    width = _width(lines[0])
    out = [grid.title.plain] if grid.title else []
    for number, block in enumerate(grid.blocks):
        out += ["-" * width if number else "=" * width, *lines[: len(block)]]
        lines = lines[len(block) :]
    out.append("=" * width)
    out += [line for note in grid.notes for line in textwrap.wrap(note.plain, max(width, 40))]
    return "\n".join(line.rstrip() for line in out)


def as_markdown(grid: Grid) -> str:
    def escaped(cell: Cell) -> str:
        if cell.pieces:
            return "".join(map(escaped, cell.pieces))
        if cell.is_markup or cell.is_number:
            return cell.plain
        text = cell.plain.replace("&", "&amp;")
        text = re.sub(r"<(?! )", "&lt;", text)
        # Brackets make a link only before another bracket; \\[ would open mathematics.
        text = re.sub(r"\](?=[(\[])", "&#93;", text)
        # An underscore inside a word is safe as it is.
        return re.sub(r"[\\`*|~$^]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    def paragraph(note: Cell) -> str:
        """Not a heading, a list, a quotation or a link's definition."""
        if note.is_markup:
            return note.plain
        return _BLOCK_MARK.sub(lambda mark: f"{mark[1]}&#{ord(mark[2])};", escaped(note).strip())

    lines = _aligned([[escaped(cell) for cell in row] for row in grid.rows], " | ")
    lines.insert(1, " | ".join([":--", *["--:"] * (len(grid.head[0]) - 1)]))
    parts = [f"**{escaped(grid.title).strip()}**"] if grid.title else []
    parts.append("\n".join(f"| {line} |" for line in lines))
    return "\n\n".join(parts + [paragraph(note) for note in grid.notes])


def as_html(grid: Grid) -> str:
    def escaped(cell: Cell) -> str:
        if cell.pieces:
            return "".join(map(escaped, cell.pieces))
        if cell.stars:
            return f"{cell.text}<sup>{cell.stars}</sup>"
        return cell.text if cell.is_markup else html.escape(cell.plain)

    def line(row: list[Cell], tag: str) -> str:
        cells = "".join(
            f'<{tag} style="text-align:{"center" if place else "left"};padding:1px 10px">'
            f"{escaped(cell)}</{tag}>"
            for place, cell in enumerate(row)
        )
        return f"<tr>{cells}</tr>"

    anchor = f' id="{html.escape(str(grid.label))}"' if grid.label else ""
    # The classes stop a notebook from reading two dollar signs as mathematics.
    has_markup = any(cell.is_markup for row in grid.rows for cell in row)
    classes = "" if has_markup else ' class="tex2jax_ignore mathjax_ignore"'
    out = [f'<table{anchor}{classes} style="border-collapse:collapse;border-top:{_RULE}">']
    out += [f"<caption>{escaped(grid.title)}</caption>"] if grid.title else []
    for number, block in enumerate(grid.blocks):
        group, tag = ("tbody", "td") if number else ("thead", "th")
        out += [f'<{group} style="border-bottom:{_RULE}">']
        out += [*(line(row, tag) for row in block), f"</{group}>"]
    if grid.notes:
        span = f'colspan="{len(grid.head[0])}" style="text-align:left;font-size:smaller"'
        out.append(
            f"<tfoot><tr><td {span}>{'<br>'.join(map(escaped, grid.notes))}</td></tr></tfoot>"
        )
    return "\n".join([*out, "</table>"])


def as_latex(grid: Grid) -> str:
    """A booktabs tabular, inside a floating table when it has a title or a label."""
    n_columns = len(grid.head[0])
    out = [rf"\begin{{tabular}}{{l{'c' * (n_columns - 1)}}}"]
    lines = _aligned([[_latex(cell) for cell in row] for row in grid.rows], " & ")
    for number, block in enumerate(grid.blocks):
        out += [r"\midrule" if number else r"\toprule"]
        out += [rf"{line} \\" for line in lines[: len(block)]]
        lines = lines[len(block) :]
    out.append(r"\bottomrule")
    room = max(45, 22 + 12 * (n_columns - 1))  # a longer note would stretch the last column
    for note in grid.notes:
        pieces = [note] if note.is_markup else map(Cell, textwrap.wrap(note.plain, room))
        out += [
            rf"\multicolumn{{{n_columns}}}{{l}}{{\footnotesize {_latex(p)}}} \\" for p in pieces
        ]
    out.append(r"\end{tabular}")
    if grid.title is None and grid.label is None:
        return "\n".join(out)
    opening = [r"\begin{table}[htbp]", r"\centering"]
    opening.append(rf"\caption{{{_latex(grid.title or Cell(''))}}}")
    if grid.label is not None:
        opening.append(r"\label{" + re.sub(r"[^\w:.-]", "-", str(grid.label), flags=re.A) + "}")
    return "\n".join([*opening, r"\smallskip", *out, r"\end{table}"])


def _latex(cell: Cell) -> str:
    if cell.pieces:
        return "".join(map(_latex, cell.pieces))
    if cell.is_markup:
        return cell.text
    if cell.is_number:
        text = re.sub(r"(?<!e)-", "$-$", cell.text)
        mark = cell.stars.replace("†", r"\dagger{}")
        return text + (f"$^{{{mark}}}$" if mark else "")
    text = "".join(_LATEX.get(character, character) for character in cell.plain)
    # After \\, a bracket or a star would be read as that command's option.
    guard = "{}" if text.lstrip().startswith(("[", "*")) else ""
    return guard + text.replace("--", "-{}-")


def as_csv(grid: Grid) -> str:
    rows = ([[grid.title]] if grid.title else []) + grid.rows + [[note] for note in grid.notes]
    width = len(grid.head[0])
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [cell.plain if cell.is_number else inert(cell.plain) for cell in row]
        + [""] * (width - len(row))
        for row in rows
    )
    return out.getvalue().rstrip("\n")


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula when it opens a CSV file."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _aligned(rows: list[list[str]], gap: str) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        pads = [" " * (width - _width(text)) for width, text in zip(widths, row, strict=True)]
        cells = [pad + text for pad, text in zip(pads[1:], row[1:], strict=True)]
        lines.append(gap.join([row[0] + pads[0], *cells]))
    return lines


def _width(text: str) -> int:
    """Columns in a terminal, where a Chinese character takes two and an accent none."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


WRITERS: dict[str, Callable[[Grid], str]] = {
    "text": as_text,
    "markdown": as_markdown,
    "html": as_html,
    "latex": as_latex,
    "csv": as_csv,
}
