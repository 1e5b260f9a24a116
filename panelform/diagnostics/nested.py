"""F tests of one least-squares fit against a larger one: fixed effects, and common slopes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from panelform.design import Design
from panelform.diagnostics.checks import (
    equation_of,
    note,
    residuals_of,
    same_values,
    with_plm_convention,
)
from panelform.diagnostics.residuals import separate_residuals
from panelform.errors import DataError, ModelError, check_choice, listing
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult
from panelform.panel import Absorber, Factor
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import f_test

_LEAST_SQUARES = ("pooled", "within")
_CLASSICAL = ("It assumes classical errors.",)


def effects_f(result: Result, restricted: Result | None = None) -> HypothesisTest:
    """The F test of a within fit's fixed effects, under classical errors.

    Parameters
    ----------
    result : Result
        A within fit.
    restricted : Result, optional
        A pooled or within fit on the same rows; by default the pooled one. To test one of several
        effects, pass the fit without it.

    Returns
    -------
    HypothesisTest
        An F test that the effects are all equal.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.effects_f(within)
    >>> round(test.statistic, 2)
    49.18
    """
    name = "The F test for fixed effects"
    equation = equation_of(result, name, ("within",), instruments=False)
    larger, tested = _Fit.of(equation), [effect.name for effect in equation.levels.effects]
    terms: list[str] = []
    notes: tuple[str, ...] = ()
    if restricted is None:
        arrays = equation.arrays
        constant = Absorber([Factor.from_codes("", np.zeros(len(arrays.y)))], arrays.weights)
        pooled = arrays.map(constant.residualize, arrays.weights).solve()
        smaller = larger._replace(resid=pooled.resid, df=len(arrays.y) - len(pooled.coef) - 1)
    else:
        other = equation_of(restricted, f"{name}, as its second fit,", _LEAST_SQUARES, False)
        smaller = _Fit.of(other)
        notes = _nesting_notes(name, equation, smaller, larger)
        tested = [e for e in tested if e not in (effect.name for effect in other.levels.effects)]
        terms = [term for term in equation.names if term not in other.terms]
    also = f", and the coefficients of {listing(terms)} are zero" if terms else ""
    if any("[[" in name for name in tested):
        also = f", with no slope left that the smaller fit lacks{also}"
    null = f"the effects of {listing(tested) or 'the first fit'} are all equal{also}."
    rejection = "the effects matter, and a fit without them is misspecified."
    return _nested_f("F test for fixed effects", smaller, larger, notes, null, rejection)


@with_plm_convention
def poolability(
    result: Result,
    by: str | None = None,
    *,
    separate: Result | None = None,
    convention: str | None = None,
) -> HypothesisTest:
    """Chow's F test against a regression for each unit, or for each period.

    Parameters
    ----------
    result : Result
        A pooled fit, to test the intercepts and slopes, or a within fit, to test the slopes alone.
    by : {"unit", "time"}, optional
        The groups that get a regression each; by default the units, unless the fit absorbs other
        effects only.
    separate : Result, optional
        A fit of those regressions, where there already is one.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        An F test, under classical errors, that the coefficients are common.

    References
    ----------
    Chow, G. C. (1960). Tests of equality between sets of coefficients in two linear regressions.
    Econometrica 28, 591-605.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.poolability(within)
    >>> round(test.statistic, 2)
    5.78
    """
    return chow_test(result, by, separate, separate_residuals)


def chow_test(
    result: Result, by: str | None, separate: Result | None, fit_separately: Callable[..., Any]
) -> HypothesisTest:
    """`fit_separately(equation, group)` gives the separate regressions' residuals and their df."""
    name = "The poolability test"
    equation = equation_of(result, name, _LEAST_SQUARES, instruments=False)
    design, smaller = equation.levels, _Fit.of(equation)
    if by is None:
        by = "time" if design.effects and design.unit not in design.effects else "unit"
    check_choice("by", by, ("unit", "time"))
    group = design.unit if by == "unit" else design.time
    notes: tuple[str, ...] = ()
    if separate is None:
        if not all(group.is_nested_in(effect) for effect in design.effects):
            raise ModelError(
                f"{name} fits each {group.name} separately, which cannot include the effects of "
                f"{listing(effect.name for effect in design.effects)}. Pass a pooled fit, or one "
                f"that absorbs only {group.name}."
            )
        larger = _Fit(design, *fit_separately(equation, group))
    else:
        resid = residuals_of(separate, name)
        larger = _Fit(separate.design, resid, separate.df_resid)
        if isinstance(separate, LinearResult):
            larger = _Fit.of(equation_of(separate, f"{name}, as separate=,", _LEAST_SQUARES, False))
        notes = _nesting_notes(name, equation, smaller, larger)
    tested = "slopes" if design.effects else "coefficients"
    null = f"the {tested} are the same in each of the separate regressions."
    rejection = f"the {tested} differ, and the fit's are at best their average."
    return _nested_f("Poolability test", smaller, larger, notes, null, rejection)


class _Fit(NamedTuple):
    design: Design
    resid: np.ndarray  # weighted
    df: float

    @classmethod
    def of(cls, equation: Equation) -> _Fit:
        return cls(equation.levels, equation.fit.resid, equation.df_resid)

    @property
    def ssr(self) -> float:
        return float(self.resid @ self.resid)


def _nested_f(
    name: str, smaller: _Fit, larger: _Fit, notes: tuple[str, ...], null: str, rejection: str
) -> HypothesisTest:
    df_num = int(smaller.df - larger.df)
    if larger.df <= 0 or not larger.ssr > 0:
        raise DataError(
            f"{name}: the unrestricted fit leaves no residual degrees of freedom. Each group needs "
            "more rows than coefficients."
        )
    if df_num <= 0 or smaller.ssr < larger.ssr * (1 - 1e-9):
        raise ModelError(
            f"{name}: the restricted fit must be a special case of the other, with more residual "
            f"degrees of freedom; it has {smaller.df:,g} against {larger.df:,g}."
        )
    statistic = max(smaller.ssr / larger.ssr - 1, 0) * larger.df / df_num
    wording = {"null": null, "rejection": rejection, "notes": _CLASSICAL + notes}
    return f_test(name, statistic, df_num, int(larger.df), **wording)


def _nesting_notes(test: str, equation: Equation, smaller: _Fit, larger: _Fit) -> tuple[str, ...]:
    """Refuse fits on different samples, and note a smaller one that is no case of the larger."""
    one, other = smaller.design, larger.design
    if not same_values(one.y, other.y):
        raise ModelError(
            f"{test} compares two fits of one outcome on the same rows; received "
            f"{one.formula.outcome.name} on {one.n_rows:,} rows and "
            f"{other.formula.outcome.name} on {other.n_rows:,}."
        )
    if not same_values(one.weights, other.weights):
        raise ModelError(f"{test} compares two fits with the same weights; these differ in them.")
    if equation.absorber and (equation.absorber.weights is None) != (equation.fit.weights is None):
        return ()  # a weighted fit that removed unweighted means is not least squares
    mine, theirs = (np.lexsort([design.rows, design.y]) for design in (one, other))
    if not np.array_equal(one.rows[mine], other.rows[theirs]) and not np.diff(one.y[mine]).all():
        return ()  # the tables are in different orders, and tied outcomes cannot pair their rows
    # The larger fit's residuals must be orthogonal to all that the smaller one explains.
    gap = smaller.resid[mine] @ larger.resid[theirs] - larger.ssr
    if abs(gap) <= 1e-7 * np.sqrt(smaller.ssr * larger.ssr):
        return ()
    return note(
        f"{test} needs a restricted fit that is a special case of the other, but "
        f"{one.formula.text} has terms or effects that the fit of {other.formula.text} lacks, so "
        "this p-value is not valid."
    )
