"""From arrays to the reported estimate: maximum likelihood, and then any correction."""

from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import DataError, ModelError
from panelform.estimation.dummies import effect_dummies
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.triangular import column_norms
from panelform.models.glm.bias import estimated_bias
from panelform.models.glm.conditional import ConditionalLikelihood
from panelform.models.glm.families import Binary, Family, Logit, NegativeBinomial, Poisson, Probit
from panelform.models.glm.irls import working_regression
from panelform.models.glm.maximum_likelihood import (
    Estimable,
    maximum_likelihood,
    refit,
    with_dispersion,
)
from panelform.models.glm.problem import Problem
from panelform.panel import Absorber, Effect, Panel

_FAMILIES = {"poisson": Poisson, "negative_binomial": Poisson, "logit": Logit, "probit": Probit}
_LARGE_BIAS = 0.3  # as a share of the estimates; beyond it, subtracting it overshoots


@dataclass(frozen=True)
class Method:
    """What a fit and each of its bootstrap draws do.

    `given` is the effect conditioned on. `iterated` says whether the bias is estimated at the
    corrected coefficients; None leaves that to its size.
    """

    model: str
    max_iterations: int
    correction: str = "none"
    bandwidth: int = 0
    given: str = ""
    iterated: bool | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """The reported coefficients, with the index and the information at them.

    `working` is the regression on the terms net of the effects, whose `absorber` has its weights.
    Where more is estimated than it shows, `scores` holds every parameter's score for each row, the
    coefficients' last, and `information` their information.
    """

    found: Estimable
    coef: np.ndarray
    eta: np.ndarray
    working: LeastSquares
    absorber: Absorber
    scores: np.ndarray | None = None
    information: np.ndarray | None = None
    conditional: tuple[float, float] | None = None  # that log likelihood, at `coef` and at zero
    iterated: bool = False

    @property
    def problem(self) -> Problem:
        return self.found.problem

    @property
    def family(self) -> Family:
        return self.found.maximum.family

    @property
    def dispersion(self) -> float:
        return 1 / self.family.theta if isinstance(self.family, NegativeBinomial) else 0.0


def estimate(given: Problem, method: Method, panel: Panel | None = None) -> Estimate:
    """`panel` places the given rows in time, for a correction with a bandwidth."""
    found = maximum_likelihood(given, _FAMILIES[method.model](), method.max_iterations)
    if method.model == "negative_binomial":
        found = with_dispersion(found, method.max_iterations)
    problem, maximum, family = found.problem, found.maximum, found.maximum.family
    plain = Estimate(found, maximum.coef, maximum.eta, maximum.working, maximum.absorber)
    if isinstance(family, NegativeBinomial):
        return _with_dispersion_scores(plain, family)
    if not isinstance(family, Binary):
        return plain
    if isinstance(family, Probit):
        plain = _with_expected_information(plain, family)
    if method.correction == "none" or not problem.names:
        return plain
    if method.correction == "conditional":
        return _conditional(plain, family, method)
    panel = None if panel is None else panel.take(np.flatnonzero(found.cause < 0))
    return _corrected(plain, family, method, panel)


def _corrected(plain: Estimate, family: Binary, method: Method, panel: Panel | None) -> Estimate:
    """The estimates less their estimated bias, unless that is so large that it overshoots.

    The bias grows fast with the coefficients, so at inflated ones it is overstated, and can even
    reverse their signs. The iterated correction (Hahn and Newey 2004) then takes the coefficients
    whose own bias would give the estimates.
    """
    from scipy.optimize import NoConvergence, broyden1

    problem = plain.problem
    root = plain.working.root * np.sqrt(np.mean(problem.weighted(np.ones(len(problem.y)))))

    def bias_at(fit: Estimate) -> np.ndarray:
        return estimated_bias(problem, family, fit.eta, fit.working, panel, method.bandwidth)

    bias = bias_at(plain)
    static = bias if panel is None else estimated_bias(problem, family, plain.eta, plain.working)
    coef, shift = np.linalg.solve(root, np.column_stack([plain.coef, static])).T  # in std. errors
    share = shift @ coef / max(coef @ coef, 1.0)
    if not (share > _LARGE_BIAS if method.iterated is None else method.iterated):
        return _moved_to(plain.coef - bias, plain, family, method)

    def excess(scaled: np.ndarray) -> np.ndarray:
        fit = _moved_to(root @ scaled, plain, family, method)
        return np.linalg.solve(root, plain.coef - fit.coef - bias_at(fit))

    try:
        start = coef / (1 + max(share, 0))
        solved = broyden1(excess, start, alpha=0.6, f_tol=1e-5, maxiter=50)
    except (NoConvergence, DataError):
        raise DataError(
            "The analytic correction has no solution: the groups have too few rows, or the terms "
            "predict the outcome too well. Use correction='conditional' in a logit, or 'none'."
        ) from None
    return replace(_moved_to(root @ solved, plain, family, method), iterated=True)


def _with_expected_information(at: Estimate, family: Binary) -> Estimate:
    """Probit's steps use the observed information; its errors, like R's, use the expected."""
    score = family.derivatives(at.problem.y, at.eta)[1]
    working, absorber = working_regression(at.problem, score, family.expected(at.eta)[0])
    return replace(at, working=working, absorber=absorber)


def _moved_to(coef: np.ndarray, plain: Estimate, family: Binary, method: Method) -> Estimate:
    """The fit with these coefficients, and the effects that are best beside them."""
    start = plain.eta + plain.working.unweighted(plain.working.x) @ (coef - plain.coef)
    effects = refit(plain.problem.with_coefficients(coef), family, start, method.max_iterations)
    return _with_expected_information(replace(plain, coef=coef, eta=effects.eta), family)


def _with_dispersion_scores(at: Estimate, family: NegativeBinomial) -> Estimate:
    """The dispersion 1 / theta joins the coefficients, and is taken net of the effects too."""
    problem, weights, mu = at.problem, at.absorber.weights, family.mean(at.eta)
    assert weights is not None
    x, chain = at.working.unweighted(at.working.x), -(family.theta**2)
    own, cross = family.theta_information(problem.y, mu)
    column = chain * problem.weighted(cross) / weights  # the dispersion, seen as a regressor
    within = at.absorber.reweighted(weights).residualize(column)
    columns = np.column_stack([within, x])
    information = (columns.T * weights) @ columns
    information[0, 0] += chain**2 * problem.total(own) - weights @ column**2
    score = problem.weighted(family.derivatives(problem.y, at.eta)[1])
    scores = columns * score[:, None]
    scores[:, 0] += chain * problem.weighted(family.theta_score(problem.y, mu)) - column * score
    return replace(at, scores=scores, information=information)


def _conditional(plain: Estimate, family: Binary, method: Method) -> Estimate:
    """The other effects enter as dummies, before the terms."""
    problem, n_terms = plain.problem, len(plain.coef)
    group = next(effect for effect in problem.effects if effect.name == method.given)
    weights = problem.weighted(np.ones(len(problem.y)))
    if not np.allclose(group.first(weights)[group.codes], weights, rtol=1e-12, atol=0):
        raise ModelError(
            f"The conditional logit has one likelihood for each {group.name}, so its weights must "
            f"be constant within {group.name}. Use correction='analytic'."
        )
    others: list[Effect] = [effect for effect in problem.effects if not group.is_nested_in(effect)]
    x = np.column_stack([effect_dummies(others, len(weights))[0], problem.x])
    start = least_squares(
        group.demean(plain.eta - problem.offset), group.demean(x), scale=column_norms(x)
    )
    if start.kept[-n_terms:] != list(range(x.shape[1] - n_terms, x.shape[1])):
        raise DataError("The terms are too close to collinear with the effects. Drop one of them.")
    likelihood = ConditionalLikelihood(problem.y, start.x, problem.offset, weights, group)
    best = likelihood.maximise(start.coef * (1 - 1 / group.counts.mean()), method.max_iterations)
    return replace(
        _moved_to(best.coef[-n_terms:], plain, family, method),
        scores=best.scores,
        information=best.information,
        conditional=(best.value, likelihood.at(np.zeros(len(best.coef))).value),
    )
