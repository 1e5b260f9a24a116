"""Whether the errors of different units move together."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelform.design import Source, Table
from panelform.diagnostics.checks import BY_UNIT_AND_PERIOD, equation_of, note, residuals_of
from panelform.diagnostics.correlations import pair_sum
from panelform.diagnostics.residuals import absorbs_units, separate_residuals, sum_to_zero
from panelform.diagnostics.unit_root.series import long_table
from panelform.errors import DataError, ModelError, check_choice, listing, warn
from panelform.estimation.effect_levels import has_slope
from panelform.formula.values import level_text
from panelform.models.linear.result import LinearResult
from panelform.panel import Factor, Panel
from panelform.results import HypothesisTest
from panelform.results.hypothesis import chi2_test, normal_test

_NAME = "A test for cross-sectional dependence"


def pesaran_cd(result: Any, *, neighbours: Any = None, separate: bool = False) -> HypothesisTest:
    """Pesaran's CD test of whether different units' residuals are correlated on average.

    Parameters
    ----------
    result : Result or Series
        Any fit with a residual for each unit and period, or a numeric Series under a (unit, period)
        MultiIndex.
    neighbours : DataFrame or array, optional
        A square matrix that marks the pairs of units to use: by label in a DataFrame, and else in
        the units' sorted order. By default all pairs are used.
    separate : bool
        Take the residuals from a regression for each unit.

    Returns
    -------
    HypothesisTest
        A normal test that the errors of different units are uncorrelated.

    References
    ----------
    Pesaran, M. H. (2004). General diagnostic tests for cross section dependence in panels. CESifo
    Working Paper 1229.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.pesaran_cd(within)
    >>> round(test.statistic, 2)
    4.66
    """
    pairs = _pairs(result, "cd", neighbours, separate)
    name = "Pesaran's CD test for cross-sectional dependence"
    return normal_test(name, pairs.total / np.sqrt(pairs.n_pairs), two_sided=True, **pairs.wording)


def cross_section_lm(
    result: Any, kind: str = "breusch_pagan", *, neighbours: Any = None, separate: bool = False
) -> HypothesisTest:
    """LM tests for cross-sectional dependence, which also find correlations of mixed signs.

    Parameters
    ----------
    result : Result or Series
        Any fit with a residual for each unit and period, or a numeric Series under a (unit, period)
        MultiIndex.
    kind : {"breusch_pagan", "scaled", "bias_corrected"}
        The first is for few units and many periods, the second for many of both, and the third for
        a within fit with many units.
    neighbours : DataFrame or array, optional
        A square matrix that marks the pairs of units to use: by label in a DataFrame, and else in
        the units' sorted order. By default all pairs are used.
    separate : bool
        Take the residuals from a regression for each unit.

    Returns
    -------
    HypothesisTest
        A test, on the squared correlations, that the errors of different units are uncorrelated.

    References
    ----------
    Breusch, T. S. and Pagan, A. R. (1980). The Lagrange multiplier test and its applications to
    model specification in econometrics. Review of Economic Studies 47, 239-253.

    Pesaran, M. H. (2004). General diagnostic tests for cross section dependence in panels. CESifo
    Working Paper 1229.

    Baltagi, B. H., Feng, Q. and Kao, C. (2012). A Lagrange multiplier test for cross-sectional
    dependence in a fixed effects panel data model. Journal of Econometrics 170, 164-177.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.cross_section_lm(within)
    >>> round(test.statistic, 2)
    246.33
    """
    check_choice("kind", kind, ("breusch_pagan", "scaled", "bias_corrected"))
    if kind == "bias_corrected":
        name = "The bias-corrected LM test"
        if separate or not absorbs_units(equation_of(result, name, ("within",))):
            raise ModelError(f"{name} needs the residuals of a fit that absorbs the unit effect.")
        if any(map(has_slope, result.design.effects)):
            raise ModelError(f"{name} does not allow for varying slopes. Use pesaran_cd.")
    pairs = _pairs(result, "lm", neighbours, separate)
    wording, unit = pairs.wording, pairs.panel.unit
    bias = unit.n_levels / (2 * (unit.counts.max() - 1))
    if kind != "bias_corrected" and bias > 1 and neighbours is None:
        wording["notes"] += (
            f"With {unit.n_levels:,} units and at most {unit.counts.max():,} periods this test "
            "rejects too often. Pesaran's CD test suits such a panel.",
        )
    if kind == "breusch_pagan":
        name = "Breusch-Pagan LM test for cross-sectional dependence"
        return chi2_test(name, pairs.total, pairs.n_pairs, **wording)
    statistic = (pairs.total - pairs.n_pairs) / np.sqrt(2 * pairs.n_pairs)
    if kind == "bias_corrected":
        statistic -= bias
        if neighbours is not None or not pairs.panel.is_balanced:
            wording["notes"] += note(
                "The bias correction is derived for all pairs of a balanced panel, and is wrong "
                "for other ones. Pesaran's CD test needs none."
            )
    name = f"{'Scaled' if kind == 'scaled' else 'Bias-corrected scaled'} LM test"
    return normal_test(
        f"{name} for cross-sectional dependence", statistic, two_sided=True, **wording
    )


def cross_section_correlation(
    result: Any, *, absolute: bool = False, neighbours: Any = None, separate: bool = False
) -> float:
    """The mean correlation of two units' residuals.

    Parameters
    ----------
    result : Result or Series
        Any fit with a residual for each unit and period, or a numeric Series under a (unit, period)
        MultiIndex.
    absolute : bool
        Average the correlations' absolute values.
    neighbours : DataFrame or array, optional
        A square matrix that marks the pairs of units to use: by label in a DataFrame, and else in
        the units' sorted order. By default all pairs are used.
    separate : bool
        Take the residuals from a regression for each unit.

    Returns
    -------
    float
        The mean over the pairs of units that have a correlation.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> round(pf.diagnostics.cross_section_correlation(within), 3)
    0.155
    """
    pairs = _pairs(result, "absolute" if absolute else "mean", neighbours, separate)
    return pairs.total / pairs.n_pairs


class _Pairs(NamedTuple):
    """A sum over pairs of units, with the null, its rejection and the notes in `wording`."""

    total: float
    n_pairs: int
    panel: Panel
    wording: dict[str, Any]


def _pairs(result: Any, kind: str, neighbours: Any, separate: bool) -> _Pairs:
    values, panel, notes = _separate(result) if separate else (*_residuals(result), ())
    n = panel.unit.n_levels
    marked = None if neighbours is None else _read_neighbours(neighbours, panel.unit)
    total, count = pair_sum(values, panel, kind, marked)
    if not count:
        raise DataError(
            f"{_NAME} needs two units whose residuals vary over two or more common periods, and "
            f"no pair among the {n:,} has that."
        )
    wanted = n * (n - 1) // 2 if marked is None else int(np.tril(marked, -1).sum())
    if count < wanted:
        notes += note(
            f"{wanted - count:,} of {wanted:,} pairs of units are left out: they share fewer than "
            "two periods, or one of them is constant there."
        )
    remedy = "add period effects, or use"
    if not separate and _removed_period_means(result, values, panel):
        notes, remedy = notes + _period_bias(kind, panel, count, result), "use"
    if _is_differenced(result):
        notes += _serial_bias(kind, values, panel, count)
    units = "different" if marked is None else "neighbouring"
    wording = {
        "null": f"the errors of {units} units are uncorrelated.",
        "rejection": f"units share shocks; {remedy} vcov='driscoll_kraay'.",
        "notes": notes,
    }
    return _Pairs(total, count, panel, wording)


def _residuals(result: Any) -> tuple[np.ndarray, Panel]:
    if isinstance(result, pd.Series):
        return _series(result)
    if not isinstance(result, LinearResult):
        return residuals_of(result, _NAME), result.design.panel
    equation = equation_of(result, _NAME, BY_UNIT_AND_PERIOD)
    return equation.fit.resid, equation.panel


def _removed_period_means(result: Any, values: np.ndarray, panel: Panel) -> bool:
    """Whether the fit took out what the units have in common in each period."""
    if isinstance(result, pd.Series):
        return sum_to_zero(values, panel.time)
    if result.model_name == "cce" or panel.time.name in result._fixed_effects():
        return True
    weights = result.equation.fit.weights if isinstance(result, LinearResult) else None
    return sum_to_zero(values, panel.time, weights)


def _period_bias(kind: str, panel: Panel, n_pairs: int, result: Any) -> tuple[str, ...]:
    """A note on how far removing the period means moves the test under the null.

    Residuals that sum to zero over N units have the mean correlation -1 / (N - 1). CCE's averages
    also use up the same dimensions in every unit, which raises r^2.
    """
    is_cce = not isinstance(result, pd.Series) and result.model_name == "cce"
    n_averages = result.design.regressors.without_intercept().n_columns + 1 if is_cce else 0
    periods = float(panel.unit.counts.mean())
    squared = periods / (panel.unit.n_levels - 1) ** 2
    excess = squared + n_averages / max(periods - 1 - n_averages, 1)
    shifts = {"cd": -np.sqrt(squared * n_pairs), "lm": excess * np.sqrt(n_pairs / 2)}
    if kind not in shifts:
        return ()
    is_large = abs(shifts[kind]) > 1
    return note(
        "Taking the periods' means out of the residuals correlates them (Juodis and Reese 2022), "
        f"which moves this test by about {shifts[kind]:.2g} standard errors under the null."
        + (" Its p-value is not valid." if is_large else ""),
        warns=is_large,
    )


def _is_differenced(result: Any) -> bool:
    if isinstance(result, pd.Series):
        return False
    return result.design.formula.keyword == "fd" or getattr(result, "approach", "") == "fd_exact"


def _serial_bias(kind: str, values: np.ndarray, panel: Panel, n_pairs: int) -> tuple[str, ...]:
    """With the autocorrelation rho in both series, T r^2 has the mean 1 + 2 rho^2, not 1."""
    earlier = panel.shifted_rows(1)
    rho = values[earlier >= 0] @ values[earlier[earlier >= 0]] / (values @ values)
    if kind not in ("cd", "lm") or rho**2 * np.sqrt(2 * n_pairs) <= 1:
        return ()
    return note(
        f"The differenced residuals have the autocorrelation {rho:.2g}, so this test rejects too "
        "often. Test the residuals of a within fit.",
        warns=kind == "lm",  # CD keeps its mean, and its variance grows by a half at most
    )


def _separate(result: Any) -> tuple[np.ndarray, Panel, tuple[str, ...]]:
    name = "A regression for each unit"
    equation = equation_of(result, name, ("pooled", "within", "re"), instruments=False)
    unit = equation.panel.unit
    notes: tuple[str, ...] = ()
    lost = [effect.name for effect in equation.levels.effects if not unit.is_nested_in(effect)]
    if lost and equation.absorber is not None:
        notes = note(f"{name} cannot hold the effects of {listing(lost)}, and leaves them in.")
    return separate_residuals(equation, unit)[0], equation.panel, notes


def _series(series: pd.Series) -> tuple[np.ndarray, Panel]:
    if series.index.nlevels < 2 or not pd.api.types.is_numeric_dtype(series):
        raise DataError(
            f"{_NAME} takes a fit, or a numeric Series under a MultiIndex of unit and period."
        )
    values = series.to_numpy(float, na_value=np.nan)
    source = Source(Table(long_table(series)), index=("unit", "period"))
    rows = np.flatnonzero(np.isfinite(values) & (source.unit.codes >= 0) & (source.time.codes >= 0))
    if not len(rows):
        raise DataError(f"{_NAME} received a Series with no usable value.")
    if len(rows) < len(values):
        warn(f"{len(values) - len(rows):,} missing values of the Series are left out.")
    time = source.time.take(rows)
    return values[rows], Panel(source.unit.take(rows), time, np.arange(time.n_levels)).checked()


def _read_neighbours(given: Any, unit: Factor) -> np.ndarray:
    """A symmetric or lower-triangular matrix, by the units' labels or in their sorted order."""
    if isinstance(given, pd.DataFrame):
        # As text, since a file's header is text even where its first column is numbers.
        labels = pd.Index(map(level_text, unit.levels))
        named = given.rename(index=level_text, columns=level_text)
        if all(labels.isin(axis).all() and axis.is_unique for axis in named.axes):
            marks = named.fillna(0).ne(0).reindex(index=labels, columns=labels).to_numpy()
            return marks | marks.T
        if not all(isinstance(axis, pd.RangeIndex) for axis in given.axes):
            warn(
                f"The neighbours' labels do not name every {unit.name} once, so the rows and "
                f"columns are taken in the units' sorted order: {listing(labels)}."
            )
    try:
        marks = np.asarray_chkfinite(given, dtype=float) != 0
    except (TypeError, ValueError):
        marks = np.zeros(0, dtype=bool)
    if marks.shape != (unit.n_levels,) * 2:
        raise DataError(
            f"The neighbours must be a numeric matrix with a row and a column for each of the "
            f"{unit.n_levels:,} units; received shape {marks.shape}."
        )
    if not np.tril(marks, -1).any() or (np.triu(marks, 1).any() and (marks != marks.T).any()):
        raise DataError("The neighbours must mark some pair, and be symmetric or lower-triangular.")
    return marks
