"""Several results side by side, ready for a paper."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

from panelform.errors import ModelError, check_choice, check_count, check_level
from panelform.results import table_formats, table_rows
from panelform.results.comparison import Patterns, as_texts, chosen_terms, named_results, relabel
from panelform.results.table_formats import Cell, Grid, Rows

_BY_SUFFIX = {".txt": "text", ".md": "markdown", ".html": "html", ".htm": "html", ".tex": "latex"}
_BY_SUFFIX |= {".csv": "csv", ".xlsx": "excel"}
_IN_ASCII = str.maketrans("²\u00d7", "2x")
_USUAL_STARS = (0.1, 0.05, 0.01)


class TableText(str):
    """A table's text, which shows as a table in a terminal and in a notebook."""

    html: str | None = None

    is_for_terminal = False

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
    stars: bool | Sequence[float] = True,
    digits: int | None = None,
    below: str | None = "se",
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
    results : Result, list or dict
        One result, several, or a dict from column names to them. statsmodels' results work too.
    format : {"text", "markdown", "html", "latex", "csv", "excel"}, optional
        By default the one that the suffix of `path` names, or else text.
    path : str or path, optional
        A file to write. Excel needs one.
    names : list of str, optional
        The columns' names.
    labels : dict, optional
        What to show for a coefficient, variable, outcome or effect.
    keep, drop : str or list of str, optional
        Coefficients, terms or regular expressions to show, in this order, or to leave out.
    stars : bool or list of float, default True
        The p-values for one, two and three stars (0.1, 0.05 and 0.01), or False for none.
    digits : int, optional
        Decimals. By default 3, and more where those would hide a small number.
    below : {"se", "t", "p", "ci", None}, default "se"
        What goes under an estimate.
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
        The table, which a notebook shows as one. For Excel it is the text table.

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
    models = named_results(results, names)
    format = _format(format, path)
    if digits is not None:
        check_count("digits", digits, 0)
    if below is not None:
        check_choice("below", below, tuple(table_rows.BELOW))
    check_level(alpha)
    fits = [result for _, result in models]
    if strangers := [type(fit).__name__ for fit in fits if not hasattr(fit, "tvalues")]:
        raise ModelError(
            f"A table takes results of pf.fit or of statsmodels; received {strangers[0]}."
        )

    def own(text: Any) -> Cell:
        return Cell(str(text), is_markup=not escape)

    def labelled(name: str) -> Cell:
        pieces = relabel(name, labels)
        return Cell.joined([own(text) if is_label else Cell(text) for text, is_label in pieces])

    style = table_rows.Style(_star_levels(stars), digits, below, alpha, labelled)
    foot = table_rows.foot(fits, None if stats is None else as_texts(stats), style)
    tables, as_ratios = [], _for_each_model(exponentiate, len(fits))
    for (name, fit), as_ratio in zip(models, as_ratios, strict=True):
        found = table_rows.estimates(fit, alpha)
        tables.append((name, table_rows.exponentiated(found) if as_ratio else found))
    legend = style.legend()
    if any(as_ratios):
        columns = ", ".join(name for name, _ in compress(models, as_ratios))
        legend.insert(0, Cell(f"Exponentiated coefficients in {columns}."))
    grid = Grid(
        head=[
            [Cell(""), *(own(name) for name, _ in models)],
            [Cell(""), *(labelled(str(fit.model.endog_names)) for fit in fits)],
        ],
        body=table_rows.body([found for _, found in tables], chosen_terms(fits, keep, drop), style),
        foot=_extra_rows(rows, len(fits), own) + foot,
        notes=[*legend, *map(own, as_texts(notes))],
        title=None if title is None else own(title),
        label=label,
    )
    text = TableText(table_formats.WRITERS["text" if format == "excel" else format](grid))
    text.is_for_terminal = format in ("text", "excel")
    if format in ("text", "html", "excel"):
        text.html = table_formats.as_html(grid if format == "html" else replace(grid, label=None))
    if path is not None:
        _save(text, grid, tables, format, Path(os.path.expanduser(path)))
    return text


def _format(format: Any, path: Any) -> str:
    if hasattr(format, "params"):
        raise ModelError("Put the results in one list: pf.table([first, second]).")
    if isinstance(format, list | tuple):
        raise ModelError(
            f"The second argument is the format. For the columns, pass names={format}."
        )
    if path is not None and not isinstance(path, str | os.PathLike):
        raise ModelError(f"path= takes the name of a file; received {type(path).__name__}.")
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


def _for_each_model(flags: Any, n_models: int) -> list[bool]:
    each = list(flags) if isinstance(flags, list | tuple) else [flags] * n_models
    if len(each) != n_models or not all(flag in (True, False) for flag in each):
        raise ModelError(
            f"exponentiate= takes True, False or a list of {n_models} of them; received {flags!r}."
        )
    return each


def _star_levels(stars: Any) -> tuple[float, ...]:
    if stars is None or isinstance(stars, bool):
        return _USUAL_STARS if stars else ()
    if not isinstance(stars, list | tuple) or not all(
        isinstance(level, numbers.Real) and 0 < float(level) < 1 for level in stars
    ):
        raise ModelError(
            f"stars= takes True, False or p-values such as {_USUAL_STARS}; received {stars!r}."
        )
    return tuple(sorted(set(stars), reverse=True))


def _extra_rows(rows: Any, n_models: int, own: Callable[[Any], Cell]) -> Rows:
    if rows is None:
        return []
    if not isinstance(rows, Mapping) or any(len(as_texts(v)) != n_models for v in rows.values()):
        raise ModelError(
            f"rows= takes a dict from a label to {n_models} values, one for each model; "
            f"received {rows!r}."
        )

    def cell(text: str) -> Cell:
        """A minus sign is no hyphen in LaTeX, and starts no formula in CSV."""
        return Cell(text, is_number=True) if re.fullmatch(r"-\d+\.?\d*", text) else own(text)

    return [[own(label), *map(cell, as_texts(values))] for label, values in rows.items()]


def _save(text: str, grid: Grid, tables: list[tuple[str, Any]], format: str, path: Path) -> None:
    try:
        if format == "excel":
            from panelform.results.table_excel import write_workbook

            write_workbook(grid, tables, path)
        else:
            path.write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        raise ModelError(f"The table cannot be saved as {path}: {error.strerror}.") from None
