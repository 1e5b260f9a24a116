"""Fit dynamic GMM: choose the columns, then weight the moments once or twice."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelform.design import INTERCEPT, Design
from panelform.errors import ModelError, counted, warn
from panelform.estimation.dummies import effect_dummies
from panelform.estimation.refusals import report_dropped
from panelform.inference.triangular import (
    RANK_TOLERANCE,
    column_norms,
    independent_columns,
    triangle,
)
from panelform.models.gmm.as_in_plm import plm_root
from panelform.models.gmm.checks import (
    check_identified,
    check_residuals,
    invalid_moments,
    proliferation,
    redundancy,
)
from panelform.models.gmm.estimate import Moments, Step, efficient_root, first_step_triangle
from panelform.models.gmm.instruments import Columns, check_width, plain_instruments
from panelform.models.gmm.result import GMMResult
from panelform.models.gmm.sample import Sample, draw_sample
from panelform.models.gmm.solution import Solution
from panelform.results import Call


class _Terms(NamedTuple):
    """The regressors in levels: the formula's own, then `n_dummies` for the effects."""

    values: np.ndarray
    names: list[str]
    endogenous: np.ndarray
    n_dummies: int
    dropped: dict[str, str]


def fit_gmm(design: Design, call: Call) -> GMMResult:
    sample = draw_sample(design, call)
    terms = _choose_terms(sample)
    solution, warnings = _solve(sample, terms)
    warnings += invalid_moments(design.formula)
    for message in warnings:
        warn(message)
    return GMMResult.build(solution, call, terms.dropped, tuple(warnings))


def _choose_terms(sample: Sample) -> _Terms:
    """Of collinear columns, effects outlast exogenous terms, and those the endogenous ones."""
    design, system = sample.design, sample.options.system
    effects = [e for e in design.other_effects if system or not design.unit.is_nested_in(e)]
    dummies, labels = effect_dummies(effects, design.n_rows)
    if system and (effects or design.formula.intercept):
        dummies, labels = np.column_stack([np.ones(design.n_rows), dummies]), [INTERCEPT, *labels]
    block = design.regressors.without_intercept()
    values, names = np.column_stack([block.values, dummies]), [*block.names, *labels]
    endogenous = np.concatenate([block.endogenous, np.zeros(len(labels), dtype=bool)])
    is_own = np.arange(len(names)) < block.n_columns
    order = np.lexsort([endogenous, is_own])
    upper, scale = triangle([sample.equations.operator @ values]), column_norms(values)
    kept = np.zeros(len(names), dtype=bool)
    kept[order] = independent_columns(upper[:, order], scale[order])
    vanished = column_norms(upper) <= RANK_TOLERANCE * scale
    dropped = {
        names[j]: "no variation within units"
        if vanished[j]
        else "collinear with earlier terms" + " or the effects" * bool(labels)
        for j in np.flatnonzero(is_own & ~kept)
    }
    report_dropped(dropped, int((kept & is_own).sum()))
    names = [names[j] for j in np.flatnonzero(kept)]
    return _Terms(values[:, kept], names, endogenous[kept], int((kept & ~is_own).sum()), dropped)


def _instruments(sample: Sample, terms: _Terms) -> tuple[list[Columns], int]:
    """The sets of instruments, and how many columns plm would count."""
    equations, system, excluded = sample.equations, sample.options.system, sample.design.instruments
    n_own = len(terms.names) - terms.n_dummies
    parts = [equations.transformed, equations.levels][: 1 + system]
    # The transformed dummies add no moment to those in levels.
    sets = [plain_instruments(terms.values[:, n_own:], equations, parts[-1], "")]
    plain = [(terms.names[j], terms.values[:, j]) for j in range(n_own) if not terms.endogenous[j]]
    for name, column in [*plain, *zip(excluded.names, excluded.values.T, strict=True)]:
        sets += [plain_instruments(column[:, None], equations, part, name) for part in parts]
    plm_count = sum(len(columns.scale) for columns in sets)
    lagged = sample.lagged_instruments()
    sets += [term.for_transformed() for term in lagged]
    for term, columns in zip(lagged, sets[len(sets) - len(lagged) :], strict=True):
        if not len(columns.scale):
            raise term.term.span.error(
                "Too few periods for these lags: no equation has a value of any of them. The data "
                f"spans {counted(int(sample.calendar.steps[-1]) + 1, 'period')}."
            )
    if system:
        sets += [term.for_levels() for term in lagged]
    check_width(sum(len(columns.scale) for columns in sets))
    if sample.options.as_in_plm:
        plm_count += sum(term.plm_count() for term in lagged)
    return sets, plm_count


def _solve(sample: Sample, terms: _Terms) -> tuple[Solution, list[str]]:
    equations, options, n_terms = sample.equations, sample.options, len(terms.names)
    sets, plm_count = _instruments(sample, terms)
    widths = [len(columns.scale) for columns in sets]
    z = sparse.hstack([columns.values for columns in sets], format="csr")
    scale = np.concatenate([columns.scale for columns in sets])
    upper = first_step_triangle(z, equations.operator, sample.panel.time)
    independent = independent_columns(upper, scale)
    has_values = column_norms(upper) > RANK_TOLERANCE * scale
    used, n_instruments = has_values if options.as_in_plm else independent, int(independent.sum())
    y, x = equations.operator @ sample.design.y, equations.operator @ terms.values
    moments = Moments(y, x, z[:, np.flatnonzero(used)], sample.panel.unit.take(equations.rows))

    root = np.zeros((int(used.sum()), n_instruments))
    root[independent[used]] = np.linalg.inv(np.linalg.qr(upper[:, independent], mode="r"))
    check_identified(root.T @ moments.zx, terms.names, terms.endogenous, column_norms(terms.values))
    has_empty = bool(plm_count > used.sum())
    if options.as_in_plm:
        root = plm_root(upper[:, used], root, n_terms, "first", empty=has_empty)
    first = Step.solve(moments, root)
    check_residuals(moments, first)

    first_moments = moments.by_unit(first.resid)
    root = efficient_root(first_moments, first.root)
    sources = np.repeat([columns.source for columns in sets], widths)
    warnings = redundancy(sources, independent, has_values, sample.design.instruments.names)
    warnings += proliferation(n_instruments, root.shape[1], moments.unit.n_levels, options.steps)
    if options.as_in_plm:
        root = plm_root(triangle([first_moments]), root, n_terms, "second", empty=has_empty)
    solution = Solution(
        sample=sample,
        levels=terms.values,
        names=tuple(terms.names),
        n_dummies=terms.n_dummies,
        moments=moments,
        first=first,
        second=_second_step(moments, root, required=options.steps == 2),
        first_moments=first_moments,
        n_instruments=n_instruments,
        n_columns=plm_count if options.as_in_plm else n_instruments,
        extra_in_system=np.repeat([columns.extra_in_system for columns in sets], widths)[used],
    )
    return solution, warnings


def _second_step(moments: Moments, root: np.ndarray, required: bool) -> Step | None:
    """After one step it serves only Hansen's test."""
    projected = root.T @ moments.zx
    rank, n_terms = projected.shape
    if rank >= n_terms and independent_columns(projected, column_norms(projected)).all():
        return Step.solve(moments, root)
    if required:
        raise ModelError(
            f"The two-step weighting matrix is singular, with rank {rank} from "
            f"{counted(moments.unit.n_levels, 'unit')}, and cannot identify "
            f"{counted(n_terms, 'coefficient')}. Use steps=1, fewer terms or more units."
        )
    return None
