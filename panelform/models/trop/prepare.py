"""From a Design to unit-by-period arrays, with every check of the treatment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.design.block import Block
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.formula.values import Categories
from panelform.models.trop.batch import Bools, Floats
from panelform.models.trop.cells import Cells, connected

UNIDENTIFIED = "treated cell with no identified counterfactual"


@dataclass(frozen=True)
class Prepared:
    design: Design
    cells: Cells
    treatment: str
    covariates: tuple[str, ...]
    onset: Floats  # for each treated cell, where on the calendar its spell of treatment began
    cohort: list[object]  # and that period's label
    removed_terms: dict[str, str]
    notes: tuple[str, ...]


def prepare(design: Design, reversible: bool) -> Prepared:
    _check_effects(design)
    name = _treatment_name(design)
    cells = _spread(design)
    _check_design(design, cells, name, reversible)
    notes = []
    lost = cells.actual.targets[~connected(cells.untreated, cells.actual.targets)]
    if len(lost):
        notes.append(_unidentified(design, cells, lost))
        keep = np.ones(cells.y.shape, dtype=bool)
        keep[lost[:, 0], lost[:, 1]] = False
        design = design.keep(keep[design.panel.unit.codes, design.panel.time.codes], UNIDENTIFIED)
        cells = _spread(design)
    names = _terms(design).names[1:]
    useful = _independent(cells)
    reason = "collinear with the effects or earlier covariates among the untreated cells"
    removed = {n: reason for n, kept in zip(names, useful, strict=True) if not kept}
    if removed:
        cells = replace(cells, x=cells.x[useful])
        warn(f"Dropped {listing(removed)}: {reason}.")
    kept_names = tuple(n for n in names if n not in removed)
    return Prepared(design, cells, name, kept_names, *_spells(design, cells), removed, tuple(notes))


def _terms(design: Design) -> Block:
    return design.regressors.without_intercept()


def _check_effects(design: Design) -> None:
    unit, time = design.panel.unit, design.panel.time
    for effect in design.effects:
        if not (unit.is_nested_in(effect) or time.is_nested_in(effect)):
            raise ModelError(
                f"TROP removes the effects of {unit.name} and {time.name} and cannot absorb "
                f"{effect.name!r} as well. Enter it as covariates with factor(), or leave it out."
            )


def _treatment_name(design: Design) -> str:
    terms, term = _terms(design), design.formula.terms[0].name
    rule = f"TROP's treatment is the first term, {term!r}, and must be 0 or 1"
    if terms.terms.count(term) != 1 or not _is_indicator(terms.names[0], term):
        raise DataError(
            f"{rule}, but it is categorical or has several columns. Recode it, as in "
            'I(group == "treated").'
        )
    values = terms.values[:, 0]
    if (wrong := (values != 0) & (values != 1)).any():
        units, periods = design.panel.unit, design.panel.time
        where = (
            f"{values[k]:g} at ({units.levels[units.codes[k]]}, {periods.levels[periods.codes[k]]})"
            for k in np.flatnonzero(wrong)
        )
        raise DataError(
            f"{rule}, but {counted(int(wrong.sum()), 'row')} hold other values: {listing(where)}. "
            "Put the treatment first, or recode it."
        )
    return terms.names[0]


def _is_indicator(column: str, term: str) -> bool:
    """Whether the column is the term itself, or the dummy of a level that plainly means treated."""
    level = column.removeprefix(term).removeprefix("[").removeprefix("T.").removesuffix("]")
    return level.lower() in ("", "1", "1.0", "true", "yes")


def _spread(design: Design) -> Cells:
    panel, values = design.panel, _terms(design).values
    grids = np.zeros((2 + values.shape[1], panel.unit.n_levels, panel.time.n_levels))
    rows = np.vstack([np.ones(design.n_rows), design.y, values.T])
    grids[:, panel.unit.codes, panel.time.codes] = rows
    treated = grids[2] == 1
    return Cells(grids[1], grids[3:], (grids[0] == 1) & ~treated, treated, panel.steps * 1.0)


def _check_design(design: Design, cells: Cells, name: str, reversible: bool) -> None:
    units, periods = design.panel.unit.levels, design.panel.time.levels
    treated, untreated = cells.treated, cells.untreated
    for mask, kind, value in ((treated, "treated", 0), (untreated, "control", 1)):
        if not mask.any():
            raise DataError(
                f"There are no {kind} cells: {name} is {value} in every row of the fit "
                f"({counted(len(units), 'unit')}, periods {periods[0]} to {periods[-1]}). TROP "
                "needs both treated and untreated cells; check the coding and any subset."
            )
    exposed = treated if reversible else np.maximum.accumulate(treated, axis=1)
    if (reverts := exposed & untreated).any():
        reverting = np.flatnonzero(reverts.any(axis=1))
        where = (f"{units[u]} in {periods[reverts[u].argmax()]}" for u in reverting)
        raise DataError(
            f"{name} must be absorbing: 1 in the period of adoption and in every later one, not "
            f"an event dummy. It returns to 0 for {listing(where)}. Recode it as the running "
            "maximum within each unit or, if treatment really switches off, pass reversible=True."
        )
    if (always := treated[:, 0] & ~untreated.any(axis=1)).any():
        raise DataError(
            f"Every unit needs an untreated period, but these are treated from the start "
            f"({periods[0]}): {listing(units[always])}. Leave them out with subset=."
        )
    if (full := exposed.all(axis=0)).any():
        raise DataError(
            f"Every period needs an untreated unit, but all units are treated in "
            f"{listing(periods[full])}. Leave such periods out with subset=."
        )


def _unidentified(design: Design, cells: Cells, lost: np.ndarray) -> str:
    units, periods = design.panel.unit.levels, design.panel.time.levels
    where = listing(f"({units[u]}, {periods[t]})" for u, t in lost)
    cause = "no chain of observed untreated cells joins the unit to the period"
    if len(lost) == cells.treated.sum():
        raise DataError(
            f"No treated cell can be identified, because {cause}: {where}. A treated unit needs an "
            "untreated outcome of its own, and its treated periods need untreated units."
        )
    note = (
        f"{counted(len(lost), 'treated cell')} cannot be identified and left the ATT, because "
        f"{cause}: {where}."
    )
    warn(note)
    return note


def _independent(cells: Cells) -> Bools:
    """Which covariates add to the effects and the ones before them, among the untreated cells."""
    basis = np.zeros((0, int(cells.untreated.sum())))
    useful = np.zeros(len(cells.x), dtype=bool)
    for k, (raw, covariate) in enumerate(zip(cells.x, cells.covariates, strict=True)):
        rest = covariate.values[cells.untreated]
        for _ in range(2):  # the second pass removes the first one's rounding
            rest = rest - basis @ rest @ basis
        size = np.sqrt(np.mean(rest**2))
        useful[k] = size > 1e-5 and size * covariate.scale > 1e-10 * np.abs(raw).max()
        if useful[k]:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return useful


def _treatment_on_every_row(design: Design) -> Floats:
    """NaN where it is not known."""
    evaluator, status = design.source.evaluator(), np.ones(len(design.source.table))
    for variable in design.formula.terms[0].variables:
        part = evaluator.column(variable.node)
        if isinstance(part, Categories):  # of two levels, and the second means treated
            codes = design.spec.codings[variable].codes(part)
            part = np.where(codes < 0, np.nan, codes)
        status *= part if isinstance(part, np.ndarray) else np.nan
    status[design.rows] = _terms(design).values[:, 0]
    return status


def _spells(design: Design, cells: Cells) -> tuple[Floats, list[object]]:
    """When each treated cell's spell began, read also from rows that are not in the fit."""
    panel, status = design.source.panel, _treatment_on_every_row(design)
    rows = np.lexsort([panel.time.codes, panel.unit.codes])
    rows = rows[np.isin(status[rows], (0, 1)) & (panel.time.codes[rows] >= 0)]
    changes = (np.diff(status[rows], prepend=-1) != 0) | (
        np.diff(panel.unit.codes[rows], prepend=-2) != 0
    )
    first = np.zeros(len(status), dtype=np.intp)
    first[rows] = panel.time.codes[rows[changes]][np.cumsum(changes) - 1]
    began = np.zeros(cells.y.shape, dtype=np.intp)
    began[design.panel.unit.codes, design.panel.time.codes] = first[design.rows]
    return panel.steps[began[cells.treated]], panel.time.levels[began[cells.treated]].tolist()
