"""Least squares, the covariance of its residuals, and then GLS."""

from collections.abc import Callable

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, counted, warn
from panelform.estimation.dummies import effect_dummies
from panelform.estimation.lagged_outcome import strict_exogeneity_notes
from panelform.estimation.refusals import collinear_reason, report_dropped, rounding_factors
from panelform.inference.least_squares import NO_VARIATION, least_squares
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.fgls.plan import title_of
from panelform.models.fgls.result import FGLSResult, covariance_of
from panelform.models.fgls.weights import (
    Layout,
    Whitener,
    likelihood_covariance,
    pairwise_covariance,
)
from panelform.panel import Factor
from panelform.results import Call

_GROUPS_PER_MEMBER = 10  # with fewer, the noise in the covariance shows in the estimates
# Whitened residuals have a mean square of one, or more if a variance is understated. Past this
# limit the classical intervals fall well short of their level.
_MOST_WHITENED = 1.15
_MOST_CELLS = 100_000_000  # of all the patterns' covariances together


# The errors' covariance, the transform that whitens by it, and any notes.
Weights = tuple[np.ndarray, Whitener, tuple[str, ...]]


def fit_fgls(
    design: Design,
    call: Call,
    weigh: Callable[[Factor, Factor, np.ndarray, bool], Weights] | None = None,
) -> FGLSResult:
    """`weigh` takes the place of `_weights`."""
    by_unit = call.options.effect == "individual"
    design, dummies, centred = _remove_effects(design, by_unit)
    group, member = (design.unit, design.time) if by_unit else (design.time, design.unit)
    if group.cross(member).n_levels < design.n_rows:
        _ = design.panel  # words the error for repeated cells
    block, n_dummies = design.regressors, dummies.shape[1]
    y, x = design.y, np.column_stack([dummies, block.values])
    scale, levels = column_norms(x), (design.undifferenced or design).regressors
    for j, name in enumerate(block.names, n_dummies):
        column = levels.values[:, [levels.names.index(name)]]
        if (factor := rounding_factors(column)[0]) > 1:
            scale[j] = factor * column_norms(column)[0]
    if centred:
        y, x = group.demean(y), group.demean(x)
    first = least_squares(y, x, scale=scale)
    dropped = {
        block.names[j - n_dummies]: "no variation left"
        if cause == NO_VARIATION
        else collinear_reason(n_dummies > 0)
        for j, cause in first.dropped.items()
        if j >= n_dummies
    }
    names = tuple(name for name in block.names if name not in dropped)
    report_dropped(dropped, len(names))
    n_absorbed = group.n_levels if centred else 0
    df = design.n_rows - len(first.kept) - n_absorbed
    if df <= 0:
        raise design.no_freedom_left(design.n_rows, len(first.kept), n_absorbed)
    if first.ssr <= RANK_TOLERANCE**2 * (design.y @ design.y):
        raise DataError("The terms explain the outcome exactly, so there is no error to weight by.")
    sigma, whitener, notes = (weigh or _weights)(group, member, first.resid, centred)
    notes += _few_groups(group, member) + (strict_exogeneity_notes(design) if by_unit else ())
    whitened = whitener.apply(np.column_stack([first.x, first.y]))
    gls = least_squares(whitened[:, -1], whitened[:, :-1])
    if gls.dropped:
        raise _singular(group, member)
    return FGLSResult(
        call=call,
        design=design,
        title=title_of(design.formula),
        names=names,
        coefficients=gls.coef[-len(names) :],
        covariance=covariance_of(gls, group, call.vcov, design, len(names)),
        residuals=first.y - first.x @ gls.coef,
        residual_df=df,
        removed_terms=dropped,
        remarks=notes,
        gls=gls,
        group=group,
        member=member,
        error_covariance=sigma,
    )


def _remove_effects(design: Design, by_unit: bool) -> tuple[Design, np.ndarray, bool]:
    """The design, the dummies to fit with it, and whether the groups' own means are removed."""
    group, effects = design.unit if by_unit else design.time, design.effects
    differenced = design.formula.keyword == "fd"
    if differenced:
        effects = tuple(e for e in effects if not design.unit.is_nested_in(e))
    centred = any(e.is_nested_in(group) and group.is_nested_in(e) for e in effects)
    others = [e for e in effects if not (centred and group.is_nested_in(e))]
    if differenced:
        changes, pairs, absorber = design.differenced()
        # Period means miss the effects of a difference that steps over a hole.
        dummies, _ = effect_dummies(others if absorber.extra is None else effects, design.n_rows)
        return changes, pairs.apply(dummies), centred
    dummies, _ = effect_dummies(others, design.n_rows)
    if others and not centred:
        dummies = np.column_stack([np.ones(design.n_rows), dummies])
    return design, dummies, centred


def checked_layout(group: Factor, member: Factor) -> Layout:
    layout = Layout(group, member)
    if layout.present.size * member.n_levels > _MOST_CELLS:
        raise DataError(
            f"The {counted(len(layout.present), 'pattern')} of missing cells, with "
            f"{member.n_levels:,} levels of {member.name}, are too many for general FGLS. Use a "
            "linear fit with clustered errors."
        )
    return layout


def _weights(group: Factor, member: Factor, resid: np.ndarray, centred: bool) -> Weights:
    """Averages over pairs where they are valid, and otherwise maximum likelihood.

    Demeaning over different members gives each pattern's residuals another covariance, so their
    averages estimate none of them.
    """
    if member.counts.min() <= group.counts.max() - centred:
        raise _singular(group, member)
    layout = checked_layout(group, member)
    complete, positive = bool(layout.present.all()), False
    why = "the panel is unbalanced"
    if complete or not centred:
        sigma = pairwise_covariance(layout, resid)
        whitener = Whitener(layout, sigma, centred)
        positive = whitener.is_positive(centred)
        if positive and np.mean(whitener.apply(resid[:, None]) ** 2) <= _MOST_WHITENED:
            return sigma, whitener, ()
        why = f"its pairwise averages are {'nearly singular' if positive else 'not positive'}"
    estimate = None if complete else likelihood_covariance(layout, resid, centred)
    if estimate is not None:
        note = f"The errors' covariance is estimated by maximum likelihood, since {why}."
        return estimate, Whitener(layout, estimate, centred), (note,)
    if not positive:
        raise _singular(group, member)
    note = (
        "The errors' covariance is nearly singular, so the classical standard errors are too "
        "small. Use vcov='cluster', or a linear fit."
    )
    return sigma, whitener, (warn(note),)


def _singular(group: Factor, member: Factor) -> DataError:
    rarest = int(np.argmin(member.counts))
    way_out = "Try the other effect="
    if member.counts[rarest] < group.n_levels:
        way_out = f"Leave out rare levels such as {member.name} {member.levels[rarest]}"
    return DataError(
        f"The errors' covariance over the {member.n_levels:,} levels of {member.name} is singular, "
        f"so it cannot weight the fit. It needs many more levels of {group.name} than that, seen "
        f"together, and has as few as {member.counts[rarest]:,}. {way_out}, or use a linear fit "
        "with vcov='cluster' or 'beck_katz'."
    )


def _few_groups(group: Factor, member: Factor) -> tuple[str, ...]:
    fewest, size = int(member.counts.min()), int(group.counts.max())
    note = (
        f"With as few as {fewest:,} levels of {group.name} for {size:,} of {member.name}, the "
        "weights are noisy and the standard errors tend to be too small."
    )
    return (note,) if fewest < _GROUPS_PER_MEMBER * size else ()
