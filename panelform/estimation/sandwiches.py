"""From a design and a `vcov` to a covariance, for any model whose last step is least squares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, counted, listing, warn
from panelform.inference import vcov as kinds
from panelform.inference.conley import Conley, Places
from panelform.inference.covariance import Covariance
from panelform.inference.least_squares import LeastSquares, weighted
from panelform.inference.leverage import FITTED_EXACTLY, leverage
from panelform.inference.sandwich import Sandwich
from panelform.panel import Absorber, Calendar, Factor
from panelform.results import Call

SUSPECT = 0.1  # a variance below this share of the classical one is looked into
COLLAPSED = 0.02  # and is invalid if independent errors would give under this share of the truth
_PROBES = 8
_PLAIN_SUMS = kinds.Cluster | kinds.DriscollKraay


def sandwich_on(
    design: Design,
    call: Call,
    vcov: kinds.Vcov,
    ssc: str | None,
    absorber: Absorber | None = None,
    model: str = "ols",
    on_rows: Callable[[Factor], Factor] = lambda factor: factor,
) -> Sandwich:
    """The estimator, with the clusters, periods or places that it needs.

    `on_rows` takes one of the design's factors to the rows of the fit, where those differ.
    """
    groups = [on_rows(design.factor(name)) for name in vcov.columns]
    sandwich = partial(Sandwich, vcov, ssc, absorber=absorber, model=model, seed=call.seed)
    if isinstance(vcov, kinds.Grouped):
        clusters = groups or [on_rows(design.unit)]
        return sandwich(clusters=clusters, n_jobs=call.n_jobs, progress=call.progress)
    if isinstance(vcov, Conley):
        return sandwich(places=Places.at(*groups))
    if isinstance(vcov, kinds.DriscollKraay):
        with suppress(DataError):  # the periods alone will do, as for repeated cross-sections
            return sandwich(panel=design.lag_panel)
        if ssc == "plm" and vcov.lags is None and design.source.known_index:
            vcov = replace(vcov, lags=int(design.unit.counts.max() ** 0.25))  # it counts rows
        return Sandwich(vcov, ssc, absorber=absorber, model=model, calendar=lag_calendar(design))
    if isinstance(vcov, kinds.OverTime | kinds.BeckKatz):
        return sandwich(panel=design.lag_panel)
    return sandwich()


def lag_calendar(design: Design) -> Calendar:
    """The calendar along which a series with one value a period is lagged."""
    calendar = design.calendar
    if design.source.rule.lags_by_row:
        return replace(calendar, steps=np.arange(calendar.time.n_levels))
    return calendar


def covariance_with_notes(
    design: Design, sandwich: Sandwich, fit: LeastSquares, names: Sequence[str]
) -> Covariance:
    """The covariance of the fit's last coefficients, with a note on those it cannot serve.

    Least squares makes each term's scores add up to zero. For a term that lives in one cluster or
    period they therefore add up to zero inside it, and the estimated variance collapses.
    """
    covariance = sandwich.checked(fit, names)
    by_period = isinstance(sandwich.vcov, kinds.DriscollKraay)
    groups = [sandwich.periods().time] if by_period else sandwich.clusters
    notes = _exactly_fitted(design, sandwich, fit)
    for group in groups if names else ():
        on_design = group if len(group) == design.n_rows else design.factor(group.name)
        lone = _zero_outside_one_group(design, on_design, names)
        collapsed = []
        if not lone and len(groups) == 1 and isinstance(sandwich.vcov, _PLAIN_SUMS):
            collapsed = _collapsed(sandwich, fit, names, covariance)
        if by_period and (lone or collapsed):
            notes.append(_period_specific(design, on_design, lone or collapsed))
        elif lone:
            notes.append(lone_cluster_note(group.name, lone))
        elif collapsed:
            notes.append(collapsed_cluster_note(group.name, collapsed))
    return replace(covariance, notes=(*covariance.notes, *notes)) if notes else covariance


def _exactly_fitted(design: Design, sandwich: Sandwich, fit: LeastSquares) -> list[str]:
    """HC2 and HC3 divide zero by zero in a row that the terms fit whatever its outcome."""
    if sandwich.vcov not in (kinds.Robust("HC2"), kinds.Robust("HC3")):
        return []
    if not (np.square(fit.resid) < FITTED_EXACTLY * fit.ssr / len(fit.resid)).any():
        return []
    left = 1 - leverage(fit, sandwich.absorber if sandwich.refits_effects(fit) else None)
    # A row that is alone in an effect's group has no bearing on any coefficient.
    if not (count := int(np.sum((left < FITTED_EXACTLY) & (leverage(fit) > FITTED_EXACTLY)))):
        return []
    note = (
        f"In {counted(count, 'row')} the leverage is 1, so the errors leave out the variance "
        "there, and are too small for a term that rests on such a row. R gives NaN or rounding "
        "noise."
    )
    return [warn(note) if design.source.coding else note]


def lone_cluster_note(cluster: str, names: Sequence[str]) -> str:
    return (
        f"Only one {cluster} has a value other than zero of {listing(names)}, so its clustered "
        'error is far too small. For one treated unit use placebo inference, as model="trop" does.'
    )


def collapsed_cluster_note(cluster: str, names: Sequence[str]) -> str:
    return (
        f"The estimate of {listing(names)} rests on single clusters of {cluster}, whose residuals "
        "it fits away, so its clustered error is far too small."
    )


def _zero_outside_one_group(design: Design, group: Factor, names: Sequence[str]) -> list[str]:
    def in_one_group(column: np.ndarray, codes: np.ndarray) -> bool:
        touched = codes[column != 0]
        return bool((touched == touched[:1]).all())

    # A few rows clear most terms: those that are not zero in more rows than any group has.
    block, sample = design.regressors, slice(None, None, 1 + design.n_rows // 1000)
    is_rare = (block.values[sample] != 0).sum(axis=0) <= np.bincount(group.codes[sample]).max()
    return [
        block.names[j]
        for j in np.flatnonzero(is_rare).tolist()
        if in_one_group(block.values[sample, j], group.codes[sample])
        and block.names[j] in names
        and in_one_group(block.values[:, j], group.codes)
    ]


def _collapsed(
    sandwich: Sandwich, fit: LeastSquares, names: Sequence[str], covariance: Covariance
) -> list[str]:
    """The terms whose variance vanishes even for independent errors, however they are coded."""
    shown = slice(len(fit.coef) - len(names), None)
    truth = fit.bread.diagonal()[shown]  # for errors of unit variance
    variances = covariance.matrix.diagonal()
    suspect = (variances > 0) & (variances < SUSPECT * truth * fit.ssr / len(fit.y))
    if not suspect.any():
        return []
    rng, found = np.random.default_rng(0), np.zeros(len(names))
    for _ in range(_PROBES):
        errors = rng.normal(size=len(fit.y))
        if sandwich.absorber is not None:
            errors = weighted(sandwich.absorber.residualize(fit.unweighted(errors)), fit.weights)
        coef = fit.bread @ (fit.projected.T @ errors)
        probe = replace(fit, y=errors, x=fit.projected, coef=coef)
        found += sandwich(probe).matrix.diagonal()[shown] / _PROBES
    return [names[j] for j in np.flatnonzero(suspect & (found < COLLAPSED * truth)).tolist()]


def _period_specific(design: Design, time: Factor, names: list[str]) -> str:
    note = (
        f"Driscoll-Kraay errors are not valid for {listing(names)}: each is estimated from single "
        f"periods of {time.name}, whose summed residuals it fits away, so its error is far too "
        "small. Cluster by unit for such terms."
    )
    block = design.regressors
    columns = (block.values[:, block.names.index(name)] for name in names if name in block.names)
    are_period_dummies = all(np.array_equal(time.first(c)[time.codes], c) for c in columns)
    return note if are_period_dummies else warn(note)  # those are only controls
