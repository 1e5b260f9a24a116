"""lmtest's and car's tests of a regression's residuals, and their tests of nested fits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm.fitting import as_one_series, check_fit
from panelform.compat.plm.residual_tests import pbgtest, pdwtest
from panelform.compat.r.expressions.vectors import ranks
from panelform.compat.r.fits import nested_tests
from panelform.compat.r.fits.nested_tests import least_squares
from panelform.compat.r.fits.scores import on_rows, warn_of_zero_weights
from panelform.errors import DataError, ModelError, check_choice
from panelform.results.hypothesis import chi2_test, f_test

_SIDES = ("greater", "two.sided", "less")
_SAME_VARIANCE = "the errors' variance is constant."


def htest(fit: Any, function: str, *others: Any, **options: Any) -> Any:
    """What one of R's test functions gives for the fit.

    As in lmtest, the tests of residuals run least squares again on the fit's terms, without its
    effects, and along the rows. `panelform.diagnostics` has the tests that follow a panel.

    Parameters
    ----------
    fit : Result
        A fit.
    function : str
        lmtest's "bptest", "bgtest", "dwtest", "gqtest", "resettest" or "lrtest"; car's "ncvTest",
        "vif" or "Anova"; or "anova".
    *others : Result
        The other nested fits. For "bptest" and "ncvTest", a fit whose terms explain the variance.
    **options
        That function's arguments, with _ for a dot.

    Returns
    -------
    HypothesisTest, Series or DataFrame
        A table for "vif", "Anova", and "anova" or "lrtest" of other than two fits.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value + capital", "grunfeld")
    >>> round(pf.compat.r.htest(fit, "resettest", power=[2]).statistic, 2)
    29.85
    """
    check_choice("function", function, tuple(_TESTS))
    fits = [check_fit(x, function) for x in (fit, *others)]
    if function not in ("anova", "Anova", "lrtest", "vif"):
        warn_of_zero_weights(fit, function)
    return r_arguments(_TESTS[function])(*fits, **options)


def _regression(fit: Any, order_by: Any = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outcome, the terms with any intercept, and their rows' places in the data."""
    design = fit.design.undifferenced or fit.design
    x = design.regressors.values
    if design.formula.intercept and not design.regressors.has_intercept:
        x = np.column_stack([np.ones(len(x)), x])
    order = np.argsort(design.rows, kind="stable")
    if fit.call.ssc == "plm":  # which has sorted its data
        order = np.lexsort((design.rows, design.time.codes, design.unit.codes))
    if order_by is not None:
        keys = ranks(on_rows(fit, order_by)).to_numpy()[np.argsort(np.argsort(design.rows))]
        order = order[np.argsort(keys[order], kind="stable")]
    return design.y[order], x[order], design.rows[order]


def _variance_terms(rows: np.ndarray, other: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which of the rows the `other` fit has too, and its terms on them."""
    _, z, own = _regression(other)
    if len(other.design.source.table) == len(rows):  # it is of vectors, one value a row of the fit
        own = np.sort(rows)[own]
    shared = np.isin(rows, own)
    return shared, z[pd.Index(own).get_indexer(rows[shared])]


def _weights(fit: Any, rows: np.ndarray) -> np.ndarray:
    design = fit.design.undifferenced or fit.design
    given = np.ones(len(rows)) if design.weights is None else design.weights
    return given[pd.Index(design.rows).get_indexer(rows)]


def _breusch_pagan(fit: Any, other: Any = None, studentize: bool = True) -> Any:
    y, x, rows = _regression(fit)
    shared, z = (slice(None), x) if other is None else _variance_terms(rows, other)
    weights = _weights(fit, rows)[shared]
    roots = np.sqrt(weights)
    squares = (least_squares(y[shared] * roots, x[shared] * roots[:, None])[0] / roots) ** 2
    variance = weights @ squares / len(squares)
    gaps = (squares - variance) * roots
    left, rank = least_squares(gaps, z * roots[:, None])
    if rank < 2:
        raise ModelError("bptest() needs a term beside the intercept.")
    noise = np.mean((squares - variance) ** 2) if studentize else 2 * variance**2
    name = f"Breusch-Pagan test ({'studentized' if studentize else 'normal errors'})"
    return chi2_test(name, (gaps @ gaps - left @ left) / noise, rank - 1, null=_SAME_VARIANCE)


def _score_test(fit: Any, other: Any = None) -> Any:
    rows = _regression(fit)[2]
    squares = _weights(fit, rows) * fit.resid.to_numpy() ** 2
    by_fit = np.column_stack([np.ones(len(rows)), fit.fittedvalues])
    shared, z = (slice(None), by_fit) if other is None else _variance_terms(rows, other)
    shares = (squares / squares.mean())[shared]
    left, rank = least_squares(shares, z)
    explained = len(shares) * shares.var() - left @ left
    return chi2_test("Score test of the variance", explained / 2, rank - 1, null=_SAME_VARIANCE)


def _goldfeld_quandt(
    fit: Any,
    point: float = 0.5,
    fraction: float = 0,
    alternative: str | None = None,
    order_by: Any = None,
) -> Any:
    y, x, _ = _regression(fit, order_by)
    n, k = x.shape
    if point > 1:
        left_out = fraction if fraction >= 1 else int(fraction * n)
        end, start = point - np.ceil(left_out / 2), point + np.ceil(left_out / 2 + 0.01)
    else:
        share = fraction / n if fraction >= 1 else fraction
        end, start = (point - share / 2) * n, np.ceil((point + share / 2) * n + 0.01)
    early, late = slice(int(end)), slice(int(start) - 1, None)
    dfs = [len(y[part]) - k for part in (late, early)]
    if min(dfs) < 1:
        raise DataError("gqtest() needs more rows than coefficients on each side of its point.")
    sums = [(least_squares(y[part], x[part])[0] ** 2).sum() for part in (late, early)]
    ratio = sums[0] / dfs[0] / (sums[1] / dfs[1])
    test = f_test("Goldfeld-Quandt test", ratio, dfs[0], dfs[1], null=_SAME_VARIANCE)
    tails = {"greater": test.pvalue, "less": 1 - test.pvalue}
    tails["two.sided"] = 2 * min(tails.values())
    return replace(test, pvalue=tails[choose("alternative", alternative, _SIDES)])


def _breusch_godfrey(fit: Any, order: int = 1, order_by: Any = None, type: Any = None) -> Any:
    series = as_one_series(*_regression(fit, order_by)[:2])
    return replace(pbgtest(series, order=order, type=type), notes=(), rejection="")


def _durbin_watson(
    fit: Any, order_by: Any = None, alternative: str = "greater", exact: bool | None = None
) -> Any:
    series = as_one_series(*_regression(fit, order_by)[:2])
    return replace(pdwtest(series, alternative=alternative, exact=exact), notes=(), rejection="")


def _reset(fit: Any, power: int | Sequence[int] = (2, 3), type: str | None = None) -> Any:
    y, x, _ = _regression(fit)
    if fit.design.formula.intercept:
        y = y - y.mean()
    resid = least_squares(y, x)[0]
    bases = (y - resid)[:, None]
    if choose("type", type, ("fitted", "regressor")) == "regressor":
        formula, codings = fit.design.formula, fit.design.spec.codings
        numbers = [v.name for v in formula.variables[1:] if codings[v].kind == "number"]
        names = fit.design.regressors.names
        if not numbers or not set(numbers) <= set(names):
            raise ModelError('resettest(type="regressor") needs each number as a term of its own.')
        bases = x[:, [names.index(name) - len(names) for name in numbers]]
    added = np.hstack([bases**degree for degree in np.atleast_1d(power)])
    left = least_squares(y, np.hstack([x, added]))[0]
    df = len(y) - x.shape[1] - added.shape[1]
    statistic = (resid @ resid / (left @ left) - 1) * df / added.shape[1]
    return f_test("RESET test", statistic, added.shape[1], df, null="the powers add nothing.")


_TESTS: dict[str, Callable[..., Any]] = {
    "bptest": _breusch_pagan,
    "ncvTest": _score_test,
    "gqtest": _goldfeld_quandt,
    "bgtest": _breusch_godfrey,
    "dwtest": _durbin_watson,
    "resettest": _reset,
    "anova": nested_tests.anova,
    "Anova": nested_tests.marginal_anova,
    "lrtest": nested_tests.likelihood_ratio,
    "vif": nested_tests.variance_inflation,
}
