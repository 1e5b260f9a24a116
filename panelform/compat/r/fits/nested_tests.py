"""What some terms add to a fit: anova, car's Anova and vif, and lmtest's lrtest."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError
from panelform.results.hypothesis import chi2_test, f_test

_NULL = "the smaller fit is enough."


def least_squares(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, int]:
    """The residuals and the rank."""
    sizes = np.linalg.norm(x, axis=0)
    x = x[:, sizes > 0] / sizes[sizes > 0]
    coef, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-10)
    return y - x @ coef, int(rank)


def anova(*fits: Any, test: str = "F") -> Any:
    if len(fits) == 1:
        return _by_term(fits[0], lambda place, terms: terms[:place])
    if fits[0].model_name != "linear":
        return likelihood_ratio(*fits)
    largest = min(fits, key=lambda fit: fit.df_resid)
    variance = largest.ssr / largest.df_resid

    def compared(smaller: Any, larger: Any, df: int) -> Any:
        gain = (smaller.ssr - larger.ssr) / variance
        if test != "F":
            return chi2_test("Analysis of variance", gain, df, null=_NULL)
        return f_test("Analysis of variance", gain / df, df, largest.df_resid, null=_NULL)

    return _in_turn(fits, compared)


def likelihood_ratio(*fits: Any) -> Any:
    def compared(smaller: Any, larger: Any, df: int) -> Any:
        statistic = 2 * abs(larger.llf - smaller.llf)
        return chi2_test("Likelihood ratio test", statistic, df, null=_NULL)

    return _in_turn(fits if fits[1:] else (*fits, fits[0].update(". ~ 1")), compared)


def _in_turn(fits: tuple[Any, ...], compared: Callable[[Any, Any, int], Any]) -> Any:
    """The test of each fit against the one before: one test, or a table of several."""
    if len({fit.nobs for fit in fits}) > 1:
        sizes = ", ".join(f"{fit.nobs:,}" for fit in fits)
        raise ModelError(f"Nested fits must have the same rows, but these have {sizes}.")
    tests = []
    for pair in pairwise(fits):
        smaller, larger = sorted(pair, key=_n_parameters)
        if not (df := _n_parameters(larger) - _n_parameters(smaller)):
            raise ModelError("These fits have as many parameters as each other, so are not nested.")
        tests.append(compared(smaller, larger, df))
    if len(tests) == 1:
        return tests[0]
    rows = [(test.statistic, np.ravel(test.df)[0], test.pvalue) for test in tests]
    return pd.DataFrame(rows, [fit.formula for fit in fits[1:]], ["statistic", "df", "pvalue"])


def _n_parameters(fit: Any) -> int:
    return int(fit.nobs - fit.df_resid) + (fit.model_name == "negative_binomial")


def marginal_anova(fit: Any) -> pd.DataFrame:
    """Type II: each term after all others but the products that contain it."""
    keys = {term.name: term.key for term in fit.design.formula.terms}
    return _by_term(
        fit, lambda place, terms: [x for x in terms if not keys[terms[place]] <= keys[x]]
    )


def _by_term(fit: Any, given: Callable[[int, list[str]], list[str]]) -> pd.DataFrame:
    """Each term's sum of squares, after the terms that are `given` for its place."""
    if fit.model_name != "linear" or fit.design.effects or fit.design.formula.keyword:
        raise ModelError("A table of the terms' sums of squares is for pooled least squares.")
    design, block = fit.design, fit.design.regressors
    roots = np.ones(design.n_rows) if design.weights is None else np.sqrt(design.weights)
    y, x = (design.y - (0 if design.offset is None else design.offset)) * roots, block.values

    def solved(terms: list[str]) -> np.ndarray:
        resid, rank = least_squares(
            y, x[:, np.isin(block.terms, ["Intercept", *terms])] * roots[:, None]
        )
        return np.array([-rank, resid @ resid])

    terms, rows = [term.name for term in design.formula.terms], {}
    for place, term in enumerate(terms):
        df, gain = solved(given(place, terms)) - solved([*given(place, terms), term])
        if df:
            test = f_test("", gain / df / (fit.ssr / fit.df_resid), df, fit.df_resid, null="")
            rows[term] = [df, gain, gain / df, test.statistic, test.pvalue]
    rows["Residuals"] = [fit.df_resid, fit.ssr, fit.ssr / fit.df_resid, np.nan, np.nan]
    return pd.DataFrame(rows, ["Df", "Sum Sq", "Mean Sq", "F value", "Pr(>F)"]).T


def variance_inflation(fit: Any) -> pd.Series | pd.DataFrame:
    """Fox and Monette's (1992) generalized factors, where some term has several columns."""
    block = fit.design.regressors
    term_of = dict(zip(block.names, block.terms, strict=True))
    names = [name for name in fit.names if name != "Intercept"]
    terms = np.array([term_of.get(name, name) for name in names])
    if len(set(terms)) < 2:
        raise ModelError("vif() needs at least two terms.")
    correlations = fit.cov_params().loc[names, names].to_numpy()
    correlations = correlations / np.sqrt(np.outer(*[correlations.diagonal()] * 2))

    def size(chosen: np.ndarray) -> float:
        return float(np.linalg.slogdet(correlations[np.ix_(chosen, chosen)])[1])

    whole, labels = size(np.ones(len(terms), bool)), list(dict.fromkeys(terms.tolist()))
    factors = pd.Series({x: np.exp(size(terms == x) + size(terms != x) - whole) for x in labels})
    widths = pd.Series(terms).value_counts()[labels]
    if widths.max() == 1:
        return factors.rename("vif")
    return pd.DataFrame(
        {"GVIF": factors, "Df": widths, "GVIF^(1/(2*Df))": factors ** (0.5 / widths)}
    )
