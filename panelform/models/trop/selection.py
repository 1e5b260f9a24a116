"""Choosing the three parameters: which validation runs, and what the user is told of it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from panelform.errors import DataError, counted, warn
from panelform.models.trop.averaging import Average
from panelform.models.trop.candidates import choose_candidates
from panelform.models.trop.cells import Cells, Setting
from panelform.models.trop.describe import candidate_table
from panelform.models.trop.draws import Runner
from panelform.models.trop.options import LAMBDAS, TropOptions
from panelform.models.trop.tuning import NN, Axis, Search, make_axes
from panelform.models.trop.twoway import shares
from panelform.models.trop.validation import FEWEST_CONTROLS, LeaveOneOut, PlaceboBlocks
from panelform.results import Call

# How many cells leave-one-out scores when it only stands in for placebo blocks.
_FALLBACK_CELLS = 300


@dataclass(frozen=True)
class Selection:
    setting: Setting
    cv: str | None = None
    description: str = "none: every parameter was given"
    scores: dict[Setting, float] = field(default_factory=dict)
    uncertified: dict[Setting, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    candidates: pd.DataFrame | None = None  # of an average, whose `setting` holds their means

    def table(self) -> pd.DataFrame:
        if self.candidates is not None:
            return self.candidates.copy()
        rows = [
            (*setting, score, self.uncertified[setting], setting == self.setting)
            for setting, score in self.scores.items()
        ]
        table = pd.DataFrame(rows, columns=[*LAMBDAS, "score", "unconverged", "chosen"])
        return table.sort_values(["chosen", "score"], ascending=[False, True], ignore_index=True)


def select_average(cells: Cells, call: Call) -> tuple[Average, Selection]:
    candidates, notes = choose_candidates(cells, call.options)
    average = Average(cells, candidates, call.n_jobs, call.progress)
    table = candidate_table(average)
    setting = Setting(mean_of(table, "lambda_time"), mean_of(table, "lambda_unit"), np.inf)
    if len(candidates) == 1:
        return average, Selection(setting, notes=notes, candidates=table)
    n_hosts = len(np.unique(np.concatenate([scored.hosts for scored in average.scored])))
    if n_hosts < FEWEST_CONTROLS:
        if call.options.cv == "placebo":
            raise _too_few_hosts(cells)
        notes += ("Too few untreated units can host placebos, so tuning tells little.",)
    description = (
        f"{counted(len(candidates), 'candidate')} averaged by their placebo errors in "
        f"{counted(n_hosts, 'untreated unit')}"
    )
    return average, Selection(setting, "placebo", description, notes=notes, candidates=table)


def mean_of(candidates: pd.DataFrame, parameter: str) -> float:
    """The weighted mean over the candidates that have this parameter."""
    table = candidates.dropna(subset=parameter)
    if table[parameter].nunique() == 1:
        return float(table[parameter].iloc[0])
    return float(shares(table["weight"].to_numpy()) @ table[parameter])


def select(runner: Runner, options: TropOptions, seed: int) -> Selection:
    axes = make_axes(runner.cells, options.grids)
    notes = []
    if 0 in axes[NN].values:
        notes.append(
            "lambda_nn=0 leaves the factors undetermined at a treated cell, so they are set to "
            "zero: the fit is that of lambda_nn=inf."
        )
    if all(len(axis.values) == 1 for axis in axes):
        return Selection(Setting(*(axis.values[0] for axis in axes)), notes=tuple(notes))

    rng = np.random.default_rng(seed)
    n_controls = len(runner.cells.control_units)
    may_host = options.cv != "loocv" and n_controls >= FEWEST_CONTROLS
    if may_host and (placebo := PlaceboBlocks(runner, rng)).feasible:
        search = Search(axes, placebo.scores)
        setting, cv = search.explore(), "placebo"
        description = f"placebo blocks in {counted(len(placebo.hosts), 'control unit')}"
    elif options.cv == "placebo":
        raise _too_few_hosts(runner.cells)
    else:
        loocv = LeaveOneOut(runner, options.cv_cells if options.cv else _FALLBACK_CELLS, rng)
        search = Search(axes, loocv.scores)
        setting, cv = search.cycle(), "loocv"
        total = int(runner.cells.untreated.sum())
        description = f"leave-one-out on {len(loocv.draws):,} of {counted(total, 'untreated cell')}"
        if options.cv is None:
            notes.append("Too few control units can host placebo blocks, so leave-one-out tuned.")
    if np.isnan(search.scores[setting]):
        raise DataError(
            "The panel is too small to tune on: no untreated cell can be predicted from the "
            "others. Give lambda_time=, lambda_unit= and lambda_nn= one number each."
        )
    notes += _edge_notes(axes, setting)
    if failed := sum(map(bool, search.uncertified.values())):
        where = f"in every tuning fit at {counted(failed, 'setting')}"
        notes.append(warn(f"The solver did not converge {where}; cv_scores counts those fits."))
    description += f", {counted(len(search.scores), 'setting')} scored"
    return Selection(setting, cv, description, search.scores, search.uncertified, tuple(notes))


def _too_few_hosts(cells: Cells) -> DataError:
    return DataError(
        f'cv="placebo" needs {FEWEST_CONTROLS} never-treated units observed both before and in the '
        f"treated periods; {counted(len(cells.control_units), 'unit')} never treated. Use "
        'cv="loocv".'
    )


def _edge_notes(axes: list[Axis], setting: Setting) -> list[str]:
    notes = []
    for name, axis, value in zip(LAMBDAS, axes, setting, strict=True):
        if len(axis.values) == 1 or value not in (min(axis.values), max(axis.values)):
            continue
        edge = f"{name} = {value:.4g} is at the edge of its grid"
        if 0 < value < np.inf:
            side = "larger" if value == max(axis.values) else "smaller"
            notes.append(f"{edge}; a {side} value may score better.")
        elif not axis.default:
            notes.append(f"{edge}, where that part of the model is switched off.")
    return notes
