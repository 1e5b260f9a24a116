"""Coefficient and event-study plots. Each draws on matplotlib axes and returns them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT
from panelform.errors import ModelError, PanelformError
from panelform.results.comparison import Patterns, chosen_terms, named_results, relabel, spelt_as
from panelform.results.event_paths import event_path, is_event_study, with_reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"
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
    elif term is not None or is_event_study(result):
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
    estimates = [spelt_as(with_reach(result, alpha), terms).reindex(terms) for _, result in models]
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
    pre: int | None = None,
    uniform: bool = False,
) -> Axes:
    """Draw effects against event time, for one fit or several.

    It takes fits with an ``i(period, ...)`` term, and those of "did", "sdid" and "trop". Of
    ``i(period) * treated`` it draws the products, which are the effects. A reference period shows
    as a hollow point at zero.

    Parameters
    ----------
    results : Result, list, dict or DataFrame
        One result, several, or a dict from names to them. A frame of effects, such as a result's
        `event_study()` or `cohort_effects()`, is drawn with its own rows and intervals.
    term : str, optional
        Which of several ``i()`` terms, as its coefficients spell it or by its column.
    names : list of str, optional
        The models' names in the legend.
    alpha : float, default 0.05
        One less the intervals' confidence level.
    ax : matplotlib Axes, optional
        Where to draw. By default in a new figure.
    pre : int, optional
        For a treatment model, the periods to show before adoption. By default up to five.
    uniform : bool, default False
        For a treatment model, whether to draw bands that cover all periods at once.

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
    is_frame = isinstance(results, pd.DataFrame)
    models = [("", results)] if is_frame else named_results(results, names)
    paths = [event_path(result, term, alpha, pre, uniform) for _, result in models]
    paths = [(label, path.set_axis(path.index.astype(str))) for label, path in paths]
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
    ax.set_xlabel(literal(paths[0][0]))
    label = _interval_label([path for _, path in paths], alpha, uniform)
    ax.set_ylabel("Estimate and interval" if is_frame else label)
    _legend(ax, series, models)
    return ax


def _offset(number: int, n_models: int) -> float:
    """Side by side within the space of one coefficient or period."""
    return (number - (n_models - 1) / 2) * min(0.2, 0.7 / n_models)


def _style(number: int, name: str) -> dict[str, Any]:
    marker = _MARKERS[number % len(_MARKERS)]
    return {"marker": marker, "markersize": 5, "linestyle": "none", "label": literal(name)}


def _interval_label(tables: Sequence[pd.DataFrame], alpha: float, uniform: bool = False) -> str:
    has_intervals = any(table["below"].notna().any() for table in tables)
    interval = f"{100 * (1 - alpha):g}% {'uniform band' if uniform else 'confidence interval'}"
    return f"Estimate and {interval}" if has_intervals else "Estimate"


def _legend(ax: Axes, series: Sequence[Any], models: Sequence[tuple[str, Any]]) -> None:
    """Beside the axes where the figure makes room for it, and else inside them."""
    if len(models) > 1:
        has_room = getattr(ax.figure, "get_constrained_layout", bool)()
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        # matplotlib 3.8 drops an entry whose label starts with "_", so the names come afterwards.
        legend = ax.legend(series, [" "] * len(series), **(beside if has_room else {}))
        for text, (name, _) in zip(legend.get_texts(), models, strict=True):
            text.set_text(literal(name))
