"""DID, matrix completion, synthetic DID and TROP on one panel, each with its placebo error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from panelform.errors import DataError, counted, warn
from panelform.inference.resampling import placebo_sets
from panelform.models.trop.batch import Bools, Ints
from panelform.models.trop.cells import Cells, Setting
from panelform.models.trop.draws import DRAW_TOLERANCE, Placebo, Runner
from panelform.models.trop.estimate import estimate
from panelform.models.trop.options import TropOptions
from panelform.models.trop.sdid import synthetic_did
from panelform.models.trop.selection import Selection
from panelform.models.trop.tuning import Search, make_axes
from panelform.models.trop.validation import FEWEST_CONTROLS, PlaceboBlocks
from panelform.parallel import spawn_seeds
from panelform.results import Call

_DID = Setting(0.0, 0.0, np.inf)
_COMPLETION_GRIDS = [(0.0,), (0.0,), None]


def compare(
    cells: Cells, call: Call, selection: Selection, att: float, n_placebo: int
) -> pd.DataFrame:
    """Placebo blocks fall in one half of the controls while the other half does the tuning.

    Otherwise the tuned estimators would be judged on the very errors they had minimised.
    """
    options: TropOptions = call.options
    controls, treated = cells.in_canonical_order()
    if len(controls) < 2 * FEWEST_CONTROLS:
        raise DataError(
            f"The comparison needs {2 * FEWEST_CONTROLS} never-treated units for its placebo "
            f"blocks; the panel has {len(controls)}."
        )
    runner = Runner(cells, options.method, call.n_jobs, call.progress)
    rng = np.random.default_rng(spawn_seeds(call.seed, 1, stream=1)[0])
    halves = np.array_split(rng.permutation(controls), 2)
    size = min(len(treated), len(halves[1]) // 2)
    errors: dict[str, list[float]] = defaultdict(list)
    uncertified = 0
    for judged, tuners in (halves, halves[::-1]):
        draws = [
            Placebo.of(cells, hosts, rng.permutation(treated)[:size], cells.treated)
            for hosts in placebo_sets(judged, size, -(-n_placebo // 2), rng)
        ]
        settings = {"DID": _DID, "Matrix completion": _tune(runner, _COMPLETION_GRIDS, tuners, rng)}
        settings["TROP"] = selection.setting
        if selection.cv == "placebo":
            settings["TROP"] = _tune(runner, options.grids, tuners, rng)
        effects, failed = runner.effects(
            draws, list(settings.values()), DRAW_TOLERANCE, "comparing"
        )
        uncertified += int(failed.sum())
        of_draw = np.repeat(np.arange(len(draws)), [len(draw.origin) for draw in draws])
        for name, row in zip(settings, effects, strict=True):
            errors[name] += [pd.Series(row[of_draw == k]).mean() for k in range(len(draws))]
        errors["Synthetic DID"] += [_synthetic_did(cells, d.scenario(cells).block) for d in draws]

    did = estimate(cells, "local", _DID)
    completion = estimate(cells, "local", _tune(runner, _COMPLETION_GRIDS, controls, rng))
    if uncertified := uncertified + completion.uncertified + did.uncertified:
        warn(f"The solver did not converge for {counted(uncertified, 'cell')} in the comparison.")
    estimates = {
        "DID": did.effects.mean(),
        "Matrix completion": completion.effects.mean(),
        "Synthetic DID": _synthetic_did(cells, cells.treated),
        "TROP": att,
    }
    placebos = pd.DataFrame(errors)
    columns = {"att": pd.Series(estimates), "placebo_rmse": (placebos**2).mean() ** 0.5}
    columns |= {"placebo_bias": placebos.mean(), "n_placebos": placebos.count()}
    if np.isnan(estimates["Synthetic DID"]):
        warn(
            "Synthetic DID is left blank: it needs a panel without missing cells, an absorbing "
            "treatment, and three periods before the first adoption."
        )
    return pd.DataFrame(columns, pd.Index(estimates, name="estimator")).assign(placebo_units=size)


def _tune(
    runner: Runner, grids: Sequence[Sequence[float] | None], hosts: Ints, rng: np.random.Generator
) -> Setting:
    blocks = PlaceboBlocks(replace(runner, progress=False), rng, hosts)
    if not blocks.feasible:
        raise DataError(
            "The comparison needs more never-treated units that are observed both before and in "
            "the treated periods."
        )
    return Search(make_axes(runner.cells, grids), blocks.scores).explore()


def _synthetic_did(cells: Cells, block: Bools) -> float:
    """Each cohort against the never treated, averaged over cells; NaN where it does not apply."""
    treated = cells.treated
    absorbing = np.array_equal(treated, np.maximum.accumulate(treated, axis=1))
    if not absorbing or not (treated | cells.untreated).all() or treated[:, :3].any():
        return np.nan
    y = cells.y - np.tensordot(cells.even_slopes, cells.x, 1)
    controls, n_post = y[~(treated | block).any(axis=1)], block.sum(axis=1)
    total = sum(
        synthetic_did(y[n_post == length], controls, y.shape[1] - length) * length * n_units
        for length, n_units in zip(*np.unique(n_post[n_post > 0], return_counts=True), strict=True)
    )
    return float(total / block.sum())
