"""LM tests that tell serial correlation from random effects, for any pattern of holes."""

from __future__ import annotations

import numpy as np

from panelform.diagnostics.checks import caution, equation_of, follows_plm
from panelform.diagnostics.residuals import dummy_notes, earlier_rows, pooled_residuals, sum_to_zero
from panelform.diagnostics.serial_words import lagged_outcome_notes
from panelform.errors import DataError, ModelError, check_choice
from panelform.inference.least_squares import least_squares
from panelform.inference.triangular import triangle
from panelform.panel import Factor, Panel
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, normal_test

_LOG_RATIOS = np.arange(-16.0, 26.0, 2.0)  # of the effect's variance to the idiosyncratic one


def bera_sosa_escudero_yoon(
    result: Result,
    test: str = "serial",
    *,
    two_sided: bool = False,
    convention: str | None = None,
) -> HypothesisTest:
    """Bera, Sosa-Escudero and Yoon's (2001) tests, from the pooled residuals.

    `test` is "serial" correlation or random "effects", each robust to a little of the other, or
    Baltagi and Li's (1991) "joint" test. That for effects is one-sided unless `two_sided`.
    """
    as_plm, name = follows_plm(convention), "Bera-Sosa-Escudero-Yoon test"
    equation = equation_of(result, f"The {name}", ("pooled", "re", "cre"))
    check_choice("test", test, ("serial", "effects", "joint"))
    resid, unit = pooled_residuals(equation), equation.panel.unit
    earlier = _neighbours(equation.panel, as_plm, name)
    later = earlier >= 0
    notes = dummy_notes(equation, resid, [unit])
    n, n_neighbours, n_pairs = len(resid), later.sum(), unit.counts @ (unit.counts - 1.0) / 2
    squares = resid @ resid
    if as_plm:  # it also takes the units of the fullest period for all the units
        squares, n_neighbours = resid[later] @ resid[later], n - equation.panel.time.counts.max()
    if n_neighbours >= n_pairs:
        raise DataError(f"plm's {name} is undefined on this panel; use pf.diagnostics' own.")
    serial = n * (resid[later] @ resid[earlier[later]]) / squares / np.sqrt(n_neighbours)
    effects = n * (np.square(unit.sums(resid)).sum() / (resid @ resid) - 1) / np.sqrt(4 * n_pairs)
    shared = np.sqrt(n_neighbours / n_pairs)  # the correlation of the two scores
    if as_plm:
        notes += caution(
            f"plm overstates the autocorrelation by T / (T - 1), here {n / later.sum():.3g}, so it "
            "rejects too often in a short panel. pf.diagnostics.bera_sosa_escudero_yoon does not.",
            matters=n / later.sum() > 1.1,
        )
    net_serial, net_effects = (
        (one - shared * other) / np.sqrt(1 - shared**2)
        for one, other in ((serial, effects), (effects, serial))
    )
    if test == "joint":
        return chi2_test(
            "Baltagi-Li joint test for serial correlation and random effects",
            serial**2 + net_effects**2,
            2,
            null="there is neither serial correlation nor a unit effect.",
            rejection='there is one or both; test="serial" and test="effects" tell which.',
            notes=notes,
        )
    subject, other = ("serial correlation", "random effect")[:: 1 if test == "serial" else -1]
    words = {
        "null": f"there is no {subject}, allowing for a slight {other}.",
        "rejection": f"there is some {subject}, or else a strong {other}.",
        "notes": notes,
    }
    name += " for serial correlation" if test == "serial" else " for random effects"
    if test == "effects" and not two_sided:
        return normal_test(name, net_effects, two_sided=False, **words)
    return chi2_test(name, (net_serial if test == "serial" else net_effects) ** 2, 1, **words)


def baltagi_li(
    result: Result, *, two_sided: bool = True, convention: str | None = None
) -> HypothesisTest:
    """Baltagi and Li's (1995) LM test for AR(1) or MA(1) errors beside a unit effect of any size.

    The random-effects model is fitted again by maximum likelihood. The one-sided test is against
    positive correlation.
    """
    as_plm, name = follows_plm(convention), "Baltagi-Li test"
    equation = equation_of(result, f"The {name}", ("pooled", "re", "cre"), instruments=False)
    arrays, unit, parts = equation.arrays, equation.panel.unit, equation.components
    if arrays.weights is not None and np.ptp(arrays.weights):
        raise ModelError(f"The {name} needs a fit without weights.")
    if not as_plm and parts is not None and [g.name for g in parts.groups] != [unit.name]:
        raise ModelError(f"The {name} is for a unit effect alone; fit with effect='individual'.")
    earlier = _neighbours(equation.panel, as_plm, name)
    errors, ratio = _maximum_likelihood(arrays.y, arrays.x[:, equation.fit.kept], unit)
    if sum_to_zero(errors, unit):
        raise ModelError(
            f"The {name} needs a random unit effect, but the terms hold a dummy for each "
            f"{unit.name}. Leave them out, or use breusch_godfrey."
        )
    notes = () if as_plm else lagged_outcome_notes(equation)
    if not np.ptp(unit.counts):  # in closed form, and so also where the estimate is negative
        size, means = unit.counts[0], unit.means(errors)
        within = np.square(unit.demean(errors)).sum() / (len(errors) - len(means))
        ratio = means @ means / len(means) / within - 1 / size
    elif as_plm:
        notes = caution(
            "plm's pbltest cuts the residuals as if the panel were balanced, and this one is not. "
            "This is the test for unbalanced panels, so it differs from R's number."
        )
    score = _efficient_score(errors, ratio, unit, earlier)
    words = {
        "null": "the idiosyncratic errors of the random-effects model are not serially correlated.",
        "rejection": "its classical errors are wrong; cluster by unit.",
        "notes": notes,
    }
    name += " for serial correlation"
    if two_sided:
        return chi2_test(name, score**2, 1, **words)
    return normal_test(name, score, two_sided=False, **words)


def _neighbours(panel: Panel, as_plm: bool, name: str) -> np.ndarray:
    earlier, counts = earlier_rows(panel, 1, "rows" * as_plm), panel.unit.counts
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
    gg = np.sum(links - 2 * c * unit.sums(degree**2) + (c * links) ** 2)
    gj, gi = links @ kept**2, links @ (c**2 * sizes - 2 * c)
    jj, ji, ii = np.square(sizes * kept).sum(), sizes @ kept**2, np.sum(sizes - 1 + kept**2)
    loadings = np.linalg.solve([[jj, ji], [ji, ii]], [gj, gi])
    return float((scores[0] - loadings @ scores[1:]) / np.sqrt((gg - loadings @ [gj, gi]) / 2))
