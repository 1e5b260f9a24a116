"""Fits as the columns of one of R's tables: its rows, its numbers and its statistics."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelform.compat.plm.fitting import check_fit
from panelform.compat.r.expressions.vectors import as_text, from_column
from panelform.compat.r.fits.coefficients import name_key, r_name
from panelform.compat.r.fits.fit_terms import coefficient_table, flat
from panelform.compat.r.output import table_feet, table_terms
from panelform.compat.r.output.table_terms import Choice, search
from panelform.compat.r.verbs.verbs import evaluate
from panelform.errors import ModelError, check_choice, listing, warn
from panelform.results.table_contents import Columns, Label, Panel

_SIGNIFICANT = {"stargazer": 1, "etable": 2}
_NUMBERS = ["estimate", "se", "t", "p", "low", "high"]


def table_columns(
    fits: Any,
    like: str = "stargazer",
    made_by: str | Sequence[str] = "lm",
    *,
    headers: Sequence[Any] = (),
    outcomes: Sequence[Any] = (),
    given: Mapping[str, Any] | None = None,
    apply: Mapping[str, str] | None = None,
    stats: Sequence[Any] | None = None,
    drop_stats: Sequence[str] = (),
    rows: Sequence[Any] = (),
    last_rows: Sequence[Any] = (),
    groups: Mapping[str, str] | None = None,
    panels: Mapping[str, int] | None = None,
    agg: str = "",
    **choice: Any,
) -> Any:
    """What `pf.table` takes to show the rows and numbers that one of R's tables would.

    Parameters
    ----------
    fits : Result, list or dict
        They may nest, and None is left out. A frame of effects is made by "effects".
    like : {"stargazer", "etable", "modelsummary", "texreg"}
        Whose rules choose the rows, and whose statistics go under them.
    made_by : str or list of str
        The R function that each fit stands for, such as "lm", "felm" or "coeftest", or else
        "plm" or "fixest". It decides the coefficients' names and what R-squared means.
    headers, outcomes : list of str
        The columns' names, and the labels of their outcomes.
    given : dict, optional
        From "estimate", "se", "t" or "p" to a list of the numbers to show instead: for each fit
        a Series by name, a list by place, or None. "ci" has frames of the two ends. stargazer
        then has z tests, unless "t_auto" or "p_auto" is False.
    apply : dict, optional
        From the same words, or "ci", to an R expression in `x` that transforms those numbers.
    stats, drop_stats : list of str
        The statistics to show and to leave out, by the package's names. `stats` may be a `gof_map`.
    rows, last_rows : list of list
        More rows, above and below the statistics: each a label and then its cells.
    groups : dict, optional
        From a row's label to a pattern. It says which fits have such a term.
    panels : dict, optional
        Titles with their numbers of fits, for blocks of fits that stand one under another.
    agg : {"", "att", "cohort"}
        For Sun and Abraham's effects, which are otherwise by period.
    **choice
        `keep`, `drop` and `order` are patterns on R's names, or places. `labels` are for the rows
        from the top, and `names` by term or variable. `only` maps the only terms to show to their
        labels, `rename` is an R expression in the names `x`, and `intercept_last` is stargazer's.

    Returns
    -------
    object
        To pass to `pf.table` in place of the fits.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value + factor(firm)", "grunfeld")
    >>> columns = pf.compat.r.table_columns([fit], drop=["factor", "Constant"], stats=["n"])
    >>> print(pf.table(columns, "csv", stars=False, below=None))
    ,(1)
    ,inv
    value,0.190
    Observations,200
    """
    check_choice("like", like, tuple(table_terms.ROWS))
    for name in choice:
        check_choice("an option of table_columns()", name, tuple(Choice.__dataclass_fields__))
    choice |= {name: flat(choice.get(name, ())) for name in ("keep", "drop", "order", "labels")}
    chosen = Choice(**choice)
    if isinstance(stats, pd.DataFrame):
        stats = table_feet.listed_in(stats)
    names, models = _models(fits, made_by)
    sizes = panels or {"": len(models)}
    blocks: list[Panel] = []
    start = 0
    for title, size in sizes.items():
        own = models[start : start + size]
        numbers = [_given_to(place, given or {}) for place in range(start, start + size)]
        terms, shown = _terms(own, like, chosen, agg)
        foot = _group_rows(groups or {}, terms) + _extra_rows(rows, size, like)
        foot += table_feet.foot(own, like, stats, drop_stats, dict(chosen.names))
        width = max(sizes.values())
        foot += _extra_rows(last_rows, width, like) if len(blocks) + 1 == len(sizes) else []
        columns = [
            partial(_estimates, model, like, shown, changes, apply or {}, agg)
            for model, changes in zip(own, numbers, strict=True)
        ]
        foot = [(label, _padded(cells, width, None)) for label, cells in foot]
        labels = [label for label, _ in shown]
        blocks.append(Panel(labels, partial(_all_estimates, columns, width), foot, title))
        start += size
    names = names[:width]
    heads = _texts(headers)
    names = _padded(heads, width, "") if heads else names
    shown_outcomes = _outcomes(models, like, _texts(outcomes), chosen) if len(blocks) == 1 else []
    return Columns(names, shown_outcomes, blocks, _SIGNIFICANT.get(like, 0))


def _models(fits: Any, made_by: str | Sequence[str]) -> tuple[list[str], list[tuple[Any, str]]]:
    """Each fit's name, and the fit with its maker."""
    entries = _entries(fits) if isinstance(fits, Mapping | list | tuple) else [("", fits)]
    makers = [made_by] * len(entries) if isinstance(made_by, str) else made_by
    if len(makers) != len(entries):
        raise ModelError(f"made_by= has {len(makers)} names for {len(entries)} fits.")
    found = [
        (name, (fit if maker == "effects" else check_fit(fit, "table_columns"), maker))
        for (key, entry), maker in zip(entries, makers, strict=True)
        for name, fit in _flattened(key, entry)
    ]
    if not found:
        raise ModelError("There is no fit to show.")
    return [x or f"({k})" for k, (x, _) in enumerate(found, 1)], [model for _, model in found]


def _entries(fits: Any) -> list[tuple[str, Any]]:
    if isinstance(fits, Mapping):
        return [(key if isinstance(key, str) else "", fit) for key, fit in fits.items()]
    return list(zip(getattr(fits, "names", None) or [""] * len(fits), fits, strict=True))


def _flattened(name: str, entry: Any) -> list[tuple[str, Any]]:
    if not isinstance(entry, Mapping | list | tuple):
        return [] if entry is None else [(name, entry)]
    return [pair for key, item in _entries(entry) for pair in _flattened(key, item)]


def _texts(value: Any) -> list[Any]:
    texts = (as_text(from_column([item]))[0] for item in flat(value))
    return [Label(text if isinstance(text, str) else "") for text in texts]


def _padded(items: Sequence[Any], width: int, filler: Any) -> list[Any]:
    return [*items, *[filler] * width][:width]


def _terms(
    models: list[tuple[Any, str]], like: str, choice: Choice, agg: str
) -> tuple[list[list[str]], table_terms.Rows]:
    """Each fit's terms, and the rows. stargazer gives a label to a term that is NA, too."""
    tables = [coefficient_table(fit, made_by, agg=agg) for fit, made_by in models]
    for place, (fit, made_by) in enumerate(models):
        if made_by == "plm" and fit.model_name == "gmm":  # whose summary has no period dummies
            tables[place] = tables[place][: fit.as_in_pgmm.n_terms]
    estimated = [list(table["term"][table["estimate"].notna()]) for table in tables]
    terms = [list(table["term"]) for table in tables] if like == "stargazer" else estimated
    every = {name for names in estimated for name in names}
    return terms, [row for row in table_terms.ROWS[like](terms, choice) if every & set(row[1])]


def _group_rows(groups: Mapping[str, str], terms: list[list[str]]) -> table_feet.Foot:
    return [
        (Label(label), ["Yes" if any(search(pattern, x) for x in own) else "No" for own in terms])
        for label, pattern in groups.items()
    ]


def _extra_rows(rows: Sequence[Any], width: int, like: str) -> table_feet.Foot:
    """etable repeats a lone cell. A frame's numbers are formatted, and other rows' are text."""
    if isinstance(rows, pd.DataFrame):
        return [
            (Label(label), [x if isinstance(x, float) and x == x else _texts(x)[0] for x in cells])
            for label, *cells in rows.astype(object).itertuples(index=False)
        ]
    found = [texts for row in rows if (texts := _texts(row))]
    return [
        (label, cells * width if like == "etable" and len(cells) == 1 else cells)
        for label, *cells in found
    ]


def _outcomes(models: list[tuple[Any, str]], like: str, labels: list[Any], choice: Choice) -> Any:
    """stargazer has one label for each run of columns with the same outcome."""
    names = ["" if made_by in table_feet.BARE else fit.model.endog_names for fit, made_by in models]
    if like != "stargazer":
        shown = [Label(choice.names[x]) if x in choice.names else x for x in names]
        return [] if like != "etable" else shown
    runs = np.cumsum([k > 0 and name != names[k - 1] for k, name in enumerate(names)])
    return [labels[k] if k < len(labels) else name for k, name in zip(runs, names, strict=True)]


def _given_to(place: int, given: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, values in given.items():
        each = list(values.values()) if isinstance(values, Mapping) else values
        each = each if isinstance(each, list) else [each]
        if name.endswith("_auto"):
            found[name] = values
        elif place < len(each) and flat(each[place]) not in ([], [None]):
            found[name] = each[place]
    if "ci" in found:
        ends = pd.DataFrame(found.pop("ci"))
        found |= {"low": ends.iloc[:, 0], "high": ends.iloc[:, 1]}
    return found


def _all_estimates(columns: list[Any], width: int, alpha: float) -> list[pd.DataFrame]:
    return _padded([column(alpha) for column in columns], width, pd.DataFrame(columns=_NUMBERS))


def _estimates(
    model: tuple[Any, str],
    like: str,
    rows: table_terms.Rows,
    given: dict[str, Any],
    apply: Mapping[str, str],
    agg: str,
    alpha: float,
) -> pd.DataFrame:
    """One fit's numbers, by the places of the rows."""
    table = coefficient_table(*model, alpha, agg)
    table = table if like == "stargazer" else table[table["estimate"].notna()]
    places = {name: place for place, (_, names) in enumerate(rows) for name in names}
    is_shown = table["term"].isin(places) & table["estimate"].notna()
    changed = {x: _replaced(table, x, given[x], like, is_shown) for x in _NUMBERS if x in given}
    table = _applied(table.assign(**changed), apply, ["estimate", "se"])
    if like == "stargazer" and {"estimate", "se"} & {*given, *apply}:  # texreg keeps the old tests
        t = table["estimate"] / table["se"]
        tests = {"t": t, "p": special.erfc(t.abs() / 2**0.5)}
        for name, values in tests.items():
            is_kept = name in given and not {"estimate", "se"} & set(apply)
            if given.get(f"{name}_auto", True) and not is_kept:
                table[name] = values
    is_normal = like == "stargazer" or (like == "texreg" and not model[1].endswith("_robust"))
    if is_normal and "low" not in given:
        margin = special.ndtri(1 - alpha / 2) * table["se"]
        table = table.assign(low=table["estimate"] - margin, high=table["estimate"] + margin)
    ends = dict.fromkeys(["low", "high"], apply["ci"]) if "ci" in apply else {}
    table = _applied(table, {**apply, **ends}, ["t", "p", "low", "high"])
    table = table[is_shown & table["estimate"].notna()]
    table.index = pd.Index([places[name] for name in table["term"]])
    if table.index.has_duplicates:
        label = rows[table.index[table.index.duplicated()][0]][0]
        raise ModelError(f"Two terms of one fit have the label {label!r}.")
    return table[_NUMBERS]


def _replaced(table: pd.DataFrame, name: str, given: Any, like: str, is_shown: pd.Series) -> Any:
    """A column with the given numbers: by name, or by place if they have no names.

    Where one is missing, stargazer leaves a gap and modelsummary keeps the fit's own. texreg goes
    by place, and takes all or none.
    """
    is_named = isinstance(given, pd.Series) and given.index.dtype.kind not in "iuf"
    by_key = {name_key(r_name(str(key))): x for key, x in given.items()} if is_named else {}
    own_keys = (name_key(r_name(x)) for x in table.index)  # as a result's `bse` has them
    keys = [x if x in by_key else name_key(y) for x, y in zip(own_keys, table["term"], strict=True)]
    numbers = flat(given)
    if is_named and (like != "texreg" or set(keys) <= by_key.keys()):
        numbers = [by_key.get(key) for key in keys]
    elif like == "texreg" and len(numbers) != len(table):
        if numbers != [0]:  # its way to ask for the fit's own
            warn(f"{len(numbers)} numbers are given for {len(table)} terms, so the fit's own stay.")
        return table[name]
    column = pd.Series(_padded(numbers, len(table), None), table.index, dtype=float)
    if absent := list(table["term"][is_shown & column.isna()]):
        warn(f"The numbers given to the table as {name} have none for {listing(absent)}.")
    return column.fillna(table[name]) if like == "modelsummary" else column


def _applied(table: pd.DataFrame, apply: Mapping[str, str], names: list[str]) -> pd.DataFrame:
    new = {
        name: np.asarray(evaluate(pd.DataFrame({"x": table[name]}), apply[name]), dtype=float)
        for name in names
        if name in apply
    }
    return table.assign(**new)
