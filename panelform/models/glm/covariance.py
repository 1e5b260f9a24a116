"""The covariance of a count or binary fit's coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, warn
from panelform.estimation.sandwiches import covariance_with_notes, sandwich_on
from panelform.inference import vcov as kinds
from panelform.inference.covariance import Covariance
from panelform.inference.least_squares import LeastSquares
from panelform.inference.resampling import draw_clusters, run_draws
from panelform.inference.sandwich import Sandwich
from panelform.models.glm.estimate import Estimate, Method, estimate
from panelform.models.glm.problem import Problem
from panelform.panel import Factor, Panel
from panelform.results import Call


@dataclass(frozen=True, eq=False)
class WithDispersion(Covariance):
    dispersion_variance: float = np.nan


def covariance_of(fit: Estimate, method: Method, design: Design, call: Call) -> Covariance:
    """Under the call's `vcov` and `ssc`."""
    vcov, has_dispersion = call.vcov, fit.dispersion > 0
    names = ("the dispersion", *fit.problem.names) if has_dispersion else fit.problem.names
    absorber = None if fit.conditional else fit.absorber
    sandwich = sandwich_on(design, call, vcov, call.ssc, absorber, model="likelihood")
    sandwich = replace(sandwich, n_spent=-1 if has_dispersion else 0)  # fixest's K leaves it out
    if fit.conditional and not isinstance(vcov, kinds.Classical):
        sandwich = _over_whole_groups(sandwich, design.factor(method.given))
    regression = fit.working if fit.scores is None else _of_scores(fit)
    if isinstance(vcov, kinds.Classical):
        covariance = _classical(regression, len(names), sandwich, fit)
    elif isinstance(vcov, kinds.Bootstrap):
        panel = design.panel if method.bandwidth else None
        covariance = _bootstrap(fit, method, panel, sandwich.clusters[0], vcov.draws, call)
    elif fit.scores is None:
        covariance = covariance_with_notes(design, sandwich, regression, names)
    else:
        covariance = sandwich.checked(regression, names)
    if not has_dispersion:
        return covariance
    whole = WithDispersion(**vars(covariance), dispersion_variance=covariance.matrix[0, 0])
    return replace(whole, matrix=covariance.matrix[1:, 1:])


def _of_scores(fit: Estimate) -> LeastSquares:
    """A regression whose scores and bread are the likelihood's: its residuals are all one."""
    scores, information = fit.scores, fit.information
    assert scores is not None
    assert information is not None
    try:
        root = np.linalg.inv(np.linalg.cholesky(information)).T
    except np.linalg.LinAlgError:
        raise DataError(
            "The likelihood is flat at the estimate, so it has no standard errors. Use fewer terms "
            "or effects, or for counts model='poisson'."
        ) from None
    ones, zeros = np.ones(len(scores)), np.zeros(len(root))
    return replace(
        fit.working, y=ones, x=scores, projected=scores, weights=None, coef=zeros, root=root
    )


def _classical(
    regression: LeastSquares, n_shown: int, sandwich: Sandwich, fit: Estimate
) -> Covariance:
    """The inverse information. fixest multiplies it by (n - 1) / (n - K); other packages do not."""
    convention, root = sandwich.convention(regression), regression.root
    ssc = "none" if fit.conditional else convention.ssc
    factor = (convention.n - 1) / convention.df_resid if ssc == "fixest" else 1.0
    root = root[len(root) - n_shown :]
    notes: tuple[str, ...] = ()
    if (weights := fit.problem.weights) is not None:
        note = (
            "Classical errors take the weights as numbers of observations. For sampling weights "
            "use vcov='robust' or 'cluster'."
        )
        far_off = not 0.1 < weights.mean() < 10 and (weights % 1).any()  # and surely no counts
        notes = (warn(note) if far_off else note,)
    description = f"classical, from the information; normal tests; ssc={ssc}"
    return Covariance(root @ root.T * factor, "classical", description, None, notes)


def _over_whole_groups(sandwich: Sandwich, group: Factor) -> Sandwich:
    """The conditional likelihood has one score for each group, so "robust" clusters by it."""
    if isinstance(sandwich.vcov, kinds.Robust):
        return replace(sandwich, vcov=kinds.Cluster(), clusters=[group])
    for clusters in sandwich.clusters:
        if not group.is_nested_in(clusters):
            raise ModelError(
                f"The conditional logit has one score for each {group.name}, so its clusters must "
                f"hold whole levels of it, which {clusters.name} does not. Use vcov='robust'."
            )
    return sandwich


def _bootstrap(
    fit: Estimate, method: Method, panel: Panel | None, clusters: Factor, n_draws: int, call: Call
) -> Covariance:
    draws = run_draws(
        _draw,
        (fit.problem, method, panel, clusters),
        n_draws,
        call.seed,
        way_out="Use vcov='cluster'.",
        n_jobs=call.n_jobs,
        progress=call.progress,
    )
    estimates = draws.estimates if fit.dispersion > 0 else draws.estimates[:, 1:]
    centred = estimates - estimates.mean(axis=0)
    label = f"bootstrap of {clusters.name} ({clusters.n_levels:,} clusters), {len(centred):,} draws"
    matrix = centred.T @ centred / (len(centred) - 1)
    return Covariance(matrix, "bootstrap", f"{label}; normal tests", None, draws.notes)


def _draw(shared: tuple[Problem, Method, Panel | None, Factor], seed: int) -> np.ndarray:
    """The dispersion and the coefficients. A cluster drawn twice has twice the weight."""
    problem, method, panel, clusters = shared
    drawn = draw_clusters(clusters.n_levels, np.random.default_rng(seed))
    times = np.bincount(drawn, minlength=clusters.n_levels)[clusters.codes].astype(float)
    rows = np.flatnonzero(times)
    sample = replace(problem, weights=problem.weighted(times)).take(rows)
    fit = estimate(sample, method, None if panel is None else panel.take(rows))
    if fit.found.dropped:
        raise DataError(f"In some, {next(iter(fit.found.dropped))} has no estimate.")
    return np.append(fit.dispersion, fit.coef)
