"""LM tests that tell serial correlation from random effects, for any pattern of holes."""

from __future__ import annotations

import numpy as np

from panelform.diagnostics.checks import equation_of, with_plm_convention
from panelform.diagnostics.residuals import (
    dummy_notes,
    earlier_rows,
    lagged_outcome_notes,
    pooled_residuals,
    sum_to_zero,
)
from panelform.errors import DataError, ModelError, check_choice
from panelform.inference.least_squares import least_squares
from panelform.inference.triangular import triangle
from panelform.models.linear.equation import Equation
from panelform.panel import Factor, Panel
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, normal_test

BERA, BALTAGI_LI = "Bera-Sosa-Escudero-Yoon test", "Baltagi-Li test"
WITHOUT_FIXED_EFFECTS = ("pooled", "re", "cre")
_LOG_RATIOS = np.arange(-16.0, 26.0, 2.0)  # of the effect's variance to the idiosyncratic one


@with_plm_convention
def bera_sosa_escudero_yoon(
    result: Result, test: str = "serial", *, two_sided: bool = False, convention: str | None = None
) -> HypothesisTest:
    """LM tests that tell serial correlation from random effects, from the pooled residuals.

    Parameters
    ----------
    result : Result
        A pooled, random-effects or correlated random-effects fit.
    test : {"serial", "effects", "joint"}
        Test for serial correlation or for random effects, each robust to a little of the other, or
        for both at once.
    two_sided : bool
        Make the test for effects two-sided.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        A chi-squared test, or a normal one if it is one-sided.

    References
    ----------
    Bera, A. K., Sosa-Escudero, W. and Yoon, M. (2001). Tests for the error component model in the
    presence of local misspecification. Journal of Econometrics 101, 1-23.

    Baltagi, B. H. and Li, Q. (1991). A joint test for serial correlation and random individual
    effects. Statistics and Probability Letters 11, 277-280.

    Examples
    --------
    >>> import panelform as pf
    >>> pooled = pf.fit("inv ~ value + capital", "grunfeld")
    >>> test = pf.diagnostics.bera_sosa_escudero_yoon(pooled)
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (9.42, 0.002)
    """
    equation = equation_of(result, f"The {BERA}", WITHOUT_FIXED_EFFECTS)
    resid, unit = pooled_residuals(equation), equation.panel.unit
    earlier = previous_rows(equation.panel, BERA)
    later = earlier >= 0
    autocorrelation = resid[later] @ resid[earlier[later]] / (resid @ resid)
    notes = dummy_notes(equation, resid, [unit])
    return locally_robust_test(resid, unit, autocorrelation, later.sum(), test, two_sided, notes)


def locally_robust_test(
    resid: np.ndarray,
    unit: Factor,
    autocorrelation: float,
    n_neighbours: int,
    test: str,
    two_sided: bool,
    notes: tuple[str, ...],
) -> HypothesisTest:
    """Each of the two scores net of the other. Neighbours are pairs of rows one period apart."""
    check_choice("test", test, ("serial", "effects", "joint"))
    n, n_pairs = len(resid), unit.counts @ (unit.counts - 1.0) / 2
    serial = n * autocorrelation / np.sqrt(n_neighbours)
    effects = n * (np.square(unit.sums(resid)).sum() / (resid @ resid) - 1) / np.sqrt(4 * n_pairs)
    shared = np.sqrt(n_neighbours / n_pairs)  # the correlation of the two scores
    net_serial = (serial - shared * effects) / np.sqrt(1 - shared**2)
    net_effects = (effects - shared * serial) / np.sqrt(1 - shared**2)
    if test == "joint":
        return chi2_test(
            "Baltagi-Li joint test for serial correlation and random effects",
            serial**2 + net_effects**2,
            2,
            null="there is neither serial correlation nor a unit effect.",
            rejection='there is one or both; test="serial" and test="effects" tell which.',
            notes=notes,
        )
    subject, other = "serial correlation", "random effect"
    if test == "effects":
        subject, other = other, subject
    wording = {
        "null": f"there is no {subject}, allowing for a slight {other}.",
        "rejection": f"there is some {subject}, or else a strong {other}.",
        "notes": notes,
    }
    name = f"{BERA} for {'serial correlation' if test == 'serial' else 'random effects'}"
    if test == "effects" and not two_sided:
        return normal_test(name, net_effects, two_sided=False, **wording)
    return chi2_test(name, (net_serial if test == "serial" else net_effects) ** 2, 1, **wording)


@with_plm_convention
def baltagi_li(
    result: Result, *, two_sided: bool = True, convention: str | None = None
) -> HypothesisTest:
    """Baltagi and Li's LM test for AR(1) or MA(1) errors beside a random unit effect.

    The random-effects model is fitted again, by maximum likelihood.

    Parameters
    ----------
    result : Result
        A pooled or one-way random-effects fit, without weights.
    two_sided : bool
        If false, test against positive correlation only.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        A test that the idiosyncratic errors are not serially correlated.

    References
    ----------
    Baltagi, B. H. and Li, Q. (1995). Testing AR(1) against MA(1) disturbances in an error component
    model. Journal of Econometrics 68, 133-151.

    Examples
    --------
    >>> import panelform as pf
    >>> random = pf.fit("inv ~ value + capital | re", "grunfeld")
    >>> test = pf.diagnostics.baltagi_li(random)
    >>> round(test.statistic, 2)
    69.53
    """
    equation = equation_of(result, f"The {BALTAGI_LI}", WITHOUT_FIXED_EFFECTS, instruments=False)
    parts = equation.components
    if parts is not None and [group.name for group in parts.groups] != [equation.panel.unit.name]:
        raise ModelError(
            f"The {BALTAGI_LI} is for a unit effect alone; fit with effect='individual'."
        )
    return baltagi_li_test(equation, equation.panel, two_sided, lagged_outcome_notes(equation))


def baltagi_li_test(
    equation: Equation, panel: Panel, two_sided: bool, notes: tuple[str, ...]
) -> HypothesisTest:
    arrays, unit, name = equation.arrays, panel.unit, BALTAGI_LI
    if arrays.weights is not None and np.ptp(arrays.weights):
        raise ModelError(f"The {name} needs a fit without weights.")
    earlier = previous_rows(panel, name)
    errors, ratio = _maximum_likelihood(arrays.y, arrays.x[:, equation.fit.kept], unit)
    if sum_to_zero(errors, unit):
        raise ModelError(
            f"The {name} needs a random unit effect, but the terms hold a dummy for each "
            f"{unit.name}. Leave them out, or use breusch_godfrey."
        )
    if not np.ptp(unit.counts):  # a balanced panel has a closed form, which may be negative
        size, means = unit.counts[0], unit.means(errors)
        within = np.square(unit.demean(errors)).sum() / (len(errors) - len(means))
        ratio = means @ means / len(means) / within - 1 / size
    score = _efficient_score(errors, ratio, unit, earlier)
    wording = {
        "null": "the idiosyncratic errors of the random-effects model are not serially correlated.",
        "rejection": "its classical errors are wrong; cluster by unit.",
        "notes": notes,
    }
    name += " for serial correlation"
    if two_sided:
        return chi2_test(name, score**2, 1, **wording)
    return normal_test(name, score, two_sided=False, **wording)


def previous_rows(panel: Panel, name: str) -> np.ndarray:
    earlier, counts = earlier_rows(panel, 1), panel.unit.counts
    if counts @ (counts - 1) <= 2 * (earlier >= 0).sum() or len(counts) < 2:
        raise DataError(
            f"The {name} needs several units, some with three periods: with two, serial "
            "correlation and a unit effect look the same."
        )
    return earlier


def _maximum_likelihood(y: np.ndarray, x: np.ndarray, unit: Factor) -> tuple[np.ndarray, float]:
    """The errors y - X b and the variance ratio of the Gaussian random-effects model."""
    from scipy import optimize

    columns, sizes, n = np.column_stack([x, y]), unit.counts, len(y)
    within, means = triangle([unit.demean(columns)]), unit.means(columns)

    def profile(ratio: float) -> tuple[float, float, np.ndarray]:
        """Twice the concentrated log likelihood, its slope in the ratio, and the coefficients."""
        weights = sizes / (1 + sizes * ratio)
        rows = np.vstack([within, means * np.sqrt(weights)[:, None]])
        fit = least_squares(rows[:, -1], rows[:, :-1])
        coef = np.zeros(x.shape[1])
        coef[fit.kept] = fit.coef
        slope = n * weights @ fit.resid[len(within) :] ** 2 / fit.ssr - weights.sum()
        return -n * np.log(fit.ssr) - np.log1p(sizes * ratio).sum(), slope, coef

    grid = np.append(0.0, np.exp(_LOG_RATIOS))
    rising = np.array([profile(ratio)[1] > 0 for ratio in grid])
    peaks = [
        optimize.brentq(lambda ratio: profile(ratio)[1], grid[at], grid[at + 1], rtol=1e-12)
        for at in np.flatnonzero(rising[:-1] & ~rising[1:])
    ]
    best = max([grid[0], grid[-1], *peaks], key=lambda ratio: profile(ratio)[0])
    return y - x @ profile(best)[2], best


def _efficient_score(errors: np.ndarray, ratio: float, unit: Factor, earlier: np.ndarray) -> float:
    """The score of the autocorrelation, net of those of the two variances, in standard errors.

    A unit's inverse covariance is proportional to I - c J. The three parameters move its
    covariance by G, which links neighbouring periods, by J and by I.
    """
    sizes, sums, later = unit.counts, unit.sums(errors), earlier >= 0
    c, kept = ratio / (1 + sizes * ratio), 1 / (1 + sizes * ratio)
    shrunk = errors - (c * sums)[unit.codes]
    variance = errors @ shrunk / len(errors)
    degree = later + np.bincount(earlier[later], minlength=len(errors)).astype(float)
    links = unit.sums(degree)
    forms = [
        2 * shrunk[later] @ shrunk[earlier[later]],
        np.square(kept * sums).sum(),
        shrunk @ shrunk,
    ]
    traces = [-c @ links, sizes @ kept, np.sum(sizes - c * sizes)]
    scores = (np.array(forms) / variance - traces) / 2
    # The information matrix, by the pair of G, J and I.
    gg = np.sum(links - 2 * c * unit.sums(degree**2) + (c * links) ** 2)
    gj, gi = links @ kept**2, links @ (c**2 * sizes - 2 * c)
    jj, ji, ii = np.square(sizes * kept).sum(), sizes @ kept**2, np.sum(sizes - 1 + kept**2)
    loadings = np.linalg.solve([[jj, ji], [ji, ii]], [gj, gi])
    return float((scores[0] - loadings @ scores[1:]) / np.sqrt((gg - loadings @ [gj, gi]) / 2))
