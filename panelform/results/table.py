"""Several results side by side, ready for a paper."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from panelform.errors import ModelError, check_choice, check_count, check_level, warn
from panelform.results import table_formats, table_grids, table_rows
from panelform.results.comparison import Patterns, as_texts, relabel
from panelform.results.table_contents import Columns, Label
from panelform.results.table_formats import Cell, Grid

_BY_SUFFIX = {".txt": "text", ".md": "markdown", ".html": "html", ".htm": "html", ".tex": "latex"}
_BY_SUFFIX |= {".csv": "csv", ".xlsx": "excel"}
_IN_ASCII = str.maketrans("²\u00d7", "2x")
_USUAL_STARS = (0.1, 0.05, 0.01)
MARK = re.compile(r"[*+.†]{1,4}|[A-Za-z]{1,4}")  # neither markup nor, after a number, a formula


class TableText(str):
    """A table's text, which shows as a table in a terminal and in a notebook."""

    html: str | None = None

    is_for_terminal = False

    _parts: tuple[Grid, list[tuple[str, Any]], str]

    def save(
        self, path: str | os.PathLike[str], *, append: bool = False, anywhere: bool = False
    ) -> TableText:
        """Write the table to a file.

        Parameters
        ----------
        path : str or path
            Its suffix names the format. With any other suffix the table keeps its own.
        append : bool, default False
            Whether to add to the file instead of replacing it. Not for Excel.
        anywhere : bool, default False
            Whether to go on if the folder is missing. One under the working folder is then made;
            for any other, the file goes into the working folder, with a warning.

        Returns
        -------
        str
            The table itself.
        """
        _check_path(path)
        grid, tables, own = self._parts
        format = _BY_SUFFIX.get(Path(path).suffix.lower(), own)
        if append and format == "excel":
            raise ModelError("A table cannot be appended to a workbook; give each its own file.")
        _save(grid, tables, format, _in_a_folder(os.fspath(path)) if anywhere else path, append)
        return self

    def __str__(self) -> str:
        """Many consoles' code pages lack our two signs, so a printed table does without."""
        return self.translate(_IN_ASCII if self.is_for_terminal else {})

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        return self.html


def table(
    results: Any,
    format: str | None = None,
    *,
    path: str | os.PathLike[str] | None = None,
    names: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    keep: Patterns = None,
    drop: Patterns = None,
    stars: bool | Sequence[float] | Mapping[str, float] = True,
    digits: int | None = None,
    below: str | Sequence[str] | None = "se",
    alpha: float = 0.05,
    stats: Sequence[str] | None = None,
    rows: Mapping[str, Sequence[Any]] | None = None,
    title: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    escape: bool = True,
    exponentiate: bool | Sequence[bool] = False,
) -> TableText:
    r"""Make a regression table with a column for each result.

    Parameters
    ----------
    results : Result, list, dict or DataFrame
        One result, several, or a dict from column names to them. statsmodels' results work too.
        A frame, such as one of summary statistics, is shown as it is, with its index unless that
        is only unnamed whole numbers.
    format : {"text", "markdown", "html", "latex", "csv", "excel"}, optional
        By default the one that the suffix of `path` names, or else text.
    path : str or path, optional
        A file to write. Excel needs one.
    names : list of str, optional
        The columns' names.
    labels : dict, optional
        What to show for a coefficient, variable, outcome or effect, or a frame's row or column.
    keep, drop : str or list of str, optional
        Coefficients, terms or regular expressions to show, in this order, or to leave out.
    stars : bool, list of float or dict, default True
        The p-values for one, two and three stars (0.1, 0.05 and 0.01), or False for none. A dict
        gives other marks, each of letters or of *, +, . and †: ``{"+": 0.1, "*": 0.05}``.
    digits : int, optional
        Decimals. By default 3, and more where those would hide a small number.
    below : {"se", "t", "p", "ci", None} or list, default "se"
        What goes under an estimate; a list gives a line for each.
    alpha : float, default 0.05
        One less the level of the intervals that ``below="ci"`` shows.
    stats : list of str, optional
        The rows at the foot: "estimator", "effects", "errors", "nobs", "units", "periods", or any
        numeric attribute of the results, such as "rsquared_adj".
    rows : dict, optional
        More rows for the foot: a label, and a value for each model.
    title : str, optional
        The caption.
    label : str, optional
        LaTeX's ``\label``.
    notes : str or list of str, optional
        Lines under the table.
    escape : bool, default True
        False lets `labels`, `names`, `rows`, `title` and `notes` hold LaTeX or HTML.
    exponentiate : bool or list of bool, default False
        Whether to show exp(b), as odds or rate ratios, in every column or in some. Errors follow
        by the delta method, intervals by their ends, and stars still test b = 0.

    Returns
    -------
    str
        The table, which a notebook shows as one. For Excel it is the text table. Its method
        ``save(path, append=False, anywhere=False)`` writes it in the format of the path's suffix.

    Examples
    --------
    >>> import panelform as pf
    >>> fits = [pf.fit(f"inv ~ value | {how}", "grunfeld") for how in ("pooled", "firm")]
    >>> pf.table(fits, stats=["effects", "nobs"], stars=False)
    =======================================
                             (1)       (2)
                            inv        inv
    ---------------------------------------
    Intercept            -6.976
                        (10.273)
    value                 0.141      0.190
                         (0.006)    (0.018)
    ---------------------------------------
    firm fixed effects       No        Yes
    Observations            200        200
    =======================================
    Standard errors in parentheses.
    """
    format = _format(format, path)
    if digits is not None:
        check_count("digits", digits, 0)
    under: list[Any] = (
        list(below) if isinstance(below, list | tuple) else [] if below is None else [below]
    )
    for kind in under:
        check_choice("below", kind, tuple(table_rows.BELOW))
    check_level(alpha)

    def own(text: Any) -> Cell:
        return Cell(str(text), is_markup=not escape)

    def labelled(name: str) -> Cell:
        pieces = [(name, True)] if isinstance(name, Label) else relabel(name, labels)
        return Cell.joined([own(text) if is_label else Cell(text) for text, is_label in pieces])

    style = table_rows.Style(_star_levels(stars), digits, under, alpha, labelled)
    maker = table_grids.Maker(style, own, names, exponentiate)
    if not isinstance(results, Columns | pd.DataFrame):
        grid, tables = maker.of_results(results, keep, drop, stats)
    elif any(choice is not None for choice in (keep, drop, stats)):
        raise ModelError("keep=, drop= and stats= choose among results; these rows are settled.")
    elif isinstance(results, Columns):
        grid, tables = maker.of_columns(results)
    elif exponentiate is not False:
        raise ModelError("exponentiate= is for results; a frame is shown as it is.")
    else:
        grid, tables = maker.of_frame(results), []
    grid = replace(
        grid,
        foot=maker.extra_rows(rows, len(grid.head[0]) - 1) + grid.foot,
        notes=[*grid.notes, *map(own, as_texts(notes))],
        title=None if title is None else own(title),
        label=label,
    )
    text = TableText(table_formats.WRITERS["text" if format == "excel" else format](grid))
    text.is_for_terminal = format in ("text", "excel")
    if format in ("text", "html", "excel"):
        text.html = table_formats.as_html(grid if format == "html" else replace(grid, label=None))
    text._parts = grid, tables, format
    if path is not None:
        _save(grid, tables, format, path)
    return text


def _format(format: Any, path: Any) -> str:
    if hasattr(format, "params"):
        raise ModelError("Put the results in one list: pf.table([first, second]).")
    if isinstance(format, list | tuple):
        raise ModelError(
            f"The second argument is the format. For the columns, pass names={format}."
        )
    if path is not None:
        _check_path(path)
    if format is None and path is not None:
        format = _BY_SUFFIX.get(Path(path).suffix.lower())
        if format is None:
            raise ModelError(
                f"The name {os.fspath(path)!r} does not tell the table's format. End it in one of "
                f"{', '.join(_BY_SUFFIX)}, or pass format=."
            )
    format = "text" if format is None else format
    check_choice("format", format, (*table_formats.WRITERS, "excel"))
    if format == "excel" and path is None:
        raise ModelError('An Excel table needs a file: pf.table(results, path="table.xlsx").')
    return format


def _check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path= takes the name of a file; received {type(path).__name__}.")
    if not Path(path).name or "\0" in str(path):
        raise ModelError(f"path= takes the name of a file; received {os.fspath(path)!r}.")


def _star_levels(stars: Any) -> dict[str, float]:
    if stars is None or isinstance(stars, bool):
        stars = _USUAL_STARS if stars else ()
    levels = list(stars.values()) if isinstance(stars, Mapping) else stars
    if not isinstance(levels, list | tuple) or not all(
        isinstance(level, numbers.Real) and 0 < float(level) < 1 for level in levels
    ):
        raise ModelError(
            f"stars= takes True, False or p-values such as {_USUAL_STARS}; received {stars!r}."
        )
    if not isinstance(stars, Mapping):
        return {"*" * n: level for n, level in enumerate(sorted(set(levels), reverse=True), 1)}
    if not all(isinstance(mark, str) and MARK.fullmatch(mark) for mark in stars):
        raise ModelError(
            f"A mark is up to four letters, or up to four of *, +, . and †; received {[*stars]}."
        )
    if len(set(levels)) < len(levels):
        raise ModelError(f"stars= gives two marks the same p-value: {dict(stars)}.")
    return dict(sorted(stars.items(), key=lambda pair: -pair[1]))


def _in_a_folder(typed: str) -> Path:
    path = Path(os.path.expanduser(typed.replace("\\", "/")))
    is_inside = not (path.anchor or PureWindowsPath(typed).anchor or ".." in path.parts)
    with suppress(OSError):
        if is_inside:
            path.parent.mkdir(parents=True, exist_ok=True)
    if path.parent.is_dir():
        return path
    warn(f"There is no folder {path.parent}, so {path.name} is saved in the working folder.")
    return Path(path.name)


def _save(
    grid: Grid, tables: list[tuple[str, Any]], format: str, path: Any, append: bool = False
) -> None:
    path = Path(os.path.expanduser(path))
    try:
        if format == "excel":
            from panelform.results.table_excel import write_workbook

            write_workbook(grid, tables, path)
        else:
            with path.open("a" if append else "w", encoding="utf-8") as file:
                gap = "\n" if append and file.tell() else ""
                file.write(f"{gap}{table_formats.WRITERS[format](grid)}\n")
    except OSError as error:
        raise ModelError(f"The table cannot be saved as {path}: {error.strerror}.") from None
