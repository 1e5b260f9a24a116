"""Coefficient and event-study plots. Each draws on matplotlib axes and returns them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT
from panelform.design.coding import Coding
from panelform.errors import ModelError, PanelformError, check_level, listing
from panelform.results.comparison import Patterns, chosen_terms, named_results, relabel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"
_EVENT_DUMMY = re.compile(r"(i\([^\[\]]*\))\[([^\[\]]*)\]")
_ARGUMENT_COMMA = re.compile(r",(?![^(]*\))")
_TIME_TYPES = ("integer", "floating", "datetime64", "date", "period")
GUIDE_LINE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}


def axes(ax: Axes | None = None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The caller's axes, or those of a new figure of `size` inches."""
    if ax is not None:
        if not hasattr(ax, "errorbar"):
            raise ModelError(f"ax= takes one matplotlib Axes; received {type(ax).__name__}.")
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise PanelformError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from None
    new = pyplot.subplots(figsize=size, layout="constrained")[1]
    new.spines[["top", "right"]].set_visible(False)
    return new


def literal(text: object) -> str:
    """A name from the data, safe from matplotlib's reading of $...$ as mathematics."""
    return str(text).replace("$", r"\$")


def plot_result(
    result: Any,
    term: str | None = None,
    *,
    keep: Patterns = None,
    drop: Patterns = None,
    labels: Mapping[str, str] | None = None,
    **shared: Any,
) -> Axes:
    """The picture that the arguments ask for, or else the one that suits the fit."""
    if any(given is not None for given in (keep, drop, labels)):
        if term is not None:
            raise ModelError(
                "term= draws an event study, and keep=, drop= and labels= the coefficients. Pass "
                "one or the other."
            )
    elif term is not None or _is_event_study(result):
        return plot_event_study(result, term, **shared)
    return plot_coefficients(result, keep=keep, drop=drop, labels=labels, **shared)


def plot_coefficients(
    results: Any,
    *,
    keep: Patterns = None,
    drop: Patterns = None,
    labels: Mapping[str, str] | None = None,
    names: Sequence[str] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw estimates with their confidence intervals.

    Parameters
    ----------
    results : Result, list or dict
        One result, several, or a dict from names to them.
    keep, drop : str or list of str, optional
        Coefficients, terms or regular expressions to show or to leave out. The intercept is left
        out unless `keep` asks for it.
    labels : dict, optional
        What to show for a coefficient or a variable.
    names : list of str, optional
        The models' names in the legend.
    alpha : float, default 0.05
        One less the intervals' confidence level.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> ax = pf.plot_coefficients({"classical": result, "clustered": result.with_vcov("cluster")})
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['value', 'capital']
    """
    models = named_results(results, names)
    terms = chosen_terms((result for _, result in models), keep, drop)
    if keep is None:
        terms = [term for term in terms if term != INTERCEPT] or terms
    estimates = [_estimates(result, alpha).reindex(terms) for _, result in models]
    height = 1.2 + len(terms) * (0.22 + 0.1 * len(models))
    ax = axes(ax, (6.4, min(max(height, 2.0), 14.0)))
    ax.axvline(0, **GUIDE_LINE)
    places = np.arange(len(terms))
    series = [
        ax.errorbar(
            table["estimate"],
            places + _offset(number, len(models)),
            xerr=table[["below", "above"]].to_numpy().T,
            **_style(number, name),
        )
        for number, ((name, _), table) in enumerate(zip(models, estimates, strict=True))
    ]
    shown = ("".join(text for text, _ in relabel(term, labels)) for term in terms)
    ax.set_yticks(places, [literal(text) for text in shown])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.set_xlabel(_interval_label(estimates, alpha))
    _legend(ax, series, models)
    return ax


def plot_event_study(
    results: Any,
    term: str | None = None,
    *,
    names: Sequence[str] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the coefficients of an ``i(period, ...)`` term against its periods.

    A reference period shows as a hollow point at zero.

    Parameters
    ----------
    results : Result, list or dict
        One result, several, or a dict from names to them.
    term : str, optional
        Which of several ``i()`` terms, as typed or by its column.
    names : list of str, optional
        The models' names in the legend.
    alpha : float, default 0.05
        One less the intervals' confidence level.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ i(year, ref=1940) + value | firm", "grunfeld")
    >>> pf.plot_event_study(result).get_xlabel()
    'year'
    """
    models = named_results(results, names)
    paths = [_event_path(result, term, alpha) for _, result in models]
    levels = list(dict.fromkeys(level for _, path in paths for level in path.index))
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)
    is_numeric = bool(np.isfinite(numbers).all())
    place = pd.Series(numbers if is_numeric else np.arange(len(levels)), levels, dtype=float)
    step = float(np.diff(np.unique(place)).min(initial=np.inf)) if len(levels) > 1 else 1.0
    ax = axes(ax)
    ax.axhline(0, **GUIDE_LINE)
    series = []
    for number, ((name, _), (_, path)) in enumerate(zip(models, paths, strict=True)):
        x = place[path.index].to_numpy() + step * _offset(number, len(models))
        errors = path[["below", "above"]].to_numpy().T
        series.append(ax.errorbar(x, path["estimate"], yerr=errors, **_style(number, name)))
        base = x[path["is_reference"].to_numpy(bool)]
        ax.plot(base, 0 * base, "o", color=series[-1][0].get_color(), markerfacecolor="white")
    if is_numeric and place.min() < 0 <= place.max():
        ax.axvline(-step / 2, linestyle="--", **GUIDE_LINE)
    if not is_numeric or len(levels) <= 15:
        ax.set_xticks(place, [literal(level) for level in levels])
    elif step % 1 == 0:
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(literal(_first_argument(paths[0][0])))
    ax.set_ylabel(_interval_label([path for _, path in paths], alpha))
    _legend(ax, series, models)
    return ax


def _event_terms(result: Any) -> dict[str, Coding]:
    """The `i()` terms that have coefficients of their own."""
    matches = map(_EVENT_DUMMY.fullmatch, result.params.index)
    fitted = {match[1] for match in matches if match}
    codings = result.design.spec.codings if fitted else {}
    return {variable.name: c for variable, c in codings.items() if variable.name in fitted}


def _is_event_study(result: Any) -> bool:
    """Whether there is one `i()` term over numbers or dates, and it is not just a control."""
    terms = _event_terms(result)
    if len(terms) != 1:
        return False
    ((term, coding),) = terms.items()
    has_others = any(not name.startswith((term, INTERCEPT)) for name in result.params.index)
    if has_others and not _ARGUMENT_COMMA.search(term[2:-1]):  # as in y ~ d + i(year)
        return False
    return coding.levels is not None and coding.levels.inferred_type in _TIME_TYPES


def _event_path(result: Any, wanted: str | None, alpha: float) -> tuple[str, pd.DataFrame]:
    """A term, and a row for each of its levels. One dropped as collinear is missing, not zero."""
    terms = _event_terms(result)
    found = [term for term in terms if wanted in (None, term, _first_argument(term))]
    if len(found) != 1:
        raise ModelError(
            "An event study needs one term such as i(rel_year, ref=-1); "
            + (f"choose among {listing(terms)} with term=." if terms else "this fit has none.")
        )
    term, coding = found[0], terms[found[0]]
    assert coding.levels is not None
    levels = [coding.label(level) for level in range(len(coding.levels))]
    path = _estimates(result, alpha).reindex([f"{term}[{level}]" for level in levels])
    path["is_reference"] = [level not in coding.columns for level in range(len(levels))]
    return term, path.set_axis(levels)


def _first_argument(term: str) -> str:
    return _ARGUMENT_COMMA.split(term[2:-1])[0].strip().strip("`")


def _estimates(result: Any, alpha: float) -> pd.DataFrame:
    """Each estimate, and how far its interval reaches; NaN if the fit has no standard errors."""
    check_level(alpha)
    table = pd.DataFrame({"estimate": result.params, "below": np.nan, "above": np.nan})
    if hasattr(result, "bse"):
        low, high = np.asarray(result.conf_int(alpha), dtype=float).T
        table["below"] = (table["estimate"] - low).clip(lower=0)
        table["above"] = (high - table["estimate"]).clip(lower=0)
    return table


def _offset(number: int, n_models: int) -> float:
    """Side by side within the space of one coefficient or period."""
    return (number - (n_models - 1) / 2) * min(0.2, 0.7 / n_models)


def _style(number: int, name: str) -> dict[str, Any]:
    marker = _MARKERS[number % len(_MARKERS)]
    return {"marker": marker, "markersize": 5, "linestyle": "none", "label": literal(name)}


def _interval_label(tables: Sequence[pd.DataFrame], alpha: float) -> str:
    has_intervals = any(table["below"].notna().any() for table in tables)
    level = 100 * (1 - alpha)
    return f"Estimate and {level:g}% confidence interval" if has_intervals else "Estimate"


def _legend(ax: Axes, series: Sequence[Any], models: Sequence[tuple[str, Any]]) -> None:
    """Beside the axes where the figure makes room for it, and else inside them."""
    if len(models) > 1:
        has_room = getattr(ax.figure, "get_constrained_layout", bool)()
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax.legend(series, [literal(name) for name, _ in models], **(beside if has_room else {}))
