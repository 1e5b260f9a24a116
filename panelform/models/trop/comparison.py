"""DID, matrix completion, synthetic DID and TROP on one panel, each with its placebo error."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, PanelformError, PanelformWarning, warn
from panelform.inference.resampling import placebo_sets
from panelform.models.trop.averaging import Average
from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.models.trop.cells import Cells, Setting
from panelform.models.trop.draws import OneSetting, Placebo, Runner
from panelform.models.trop.estimate import estimate
from panelform.models.trop.resampling import Resampler, Tuned, warn_of_uncertified
from panelform.models.trop.tuning import Search, make_axes
from panelform.models.trop.validation import FEWEST_CONTROLS, PlaceboBlocks
from panelform.parallel import spawn_seeds
from panelform.results import Result
from panelform.results.call import Settings

_COMPLETION_GRIDS = [(0.0,), (0.0,), None]
_SYNTHETIC_DID = {"model": "sdid", "n_bootstrap": 0}
# The DID model takes no treatment that switches off, but with even weights TROP is the same fit.
_REVERSIBLE_DID = {"model": "trop", "reversible": True, "n_bootstrap": 0}
_REVERSIBLE_DID |= {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": np.inf}


def compare(result: Result, resampler: Resampler, cv: str | None, n_placebo: int) -> pd.DataFrame:
    """Placebo blocks fall in one half of the controls while the other half does the tuning.

    Otherwise the tuned estimators would be judged on the very errors they had minimised.
    """
    call, cells = result.call, resampler.tuned.cells
    controls, treated = cells.in_canonical_order()
    if len(controls) < 2 * FEWEST_CONTROLS:
        raise DataError(
            f"The comparison needs {2 * FEWEST_CONTROLS} never-treated units for its placebo "
            f"blocks; the panel has {len(controls)}."
        )
    refit, did = (
        _Refit(result, cells),
        _REVERSIBLE_DID if call.options.reversible else {"model": "did"},
    )
    synthetic = refit.att(_SYNTHETIC_DID, cells.untreated, cells.treated, weighted=True)
    if np.isnan(synthetic):
        warn(
            "Synthetic DID is left blank: it needs a panel without missing cells, an absorbing "
            "treatment and no weights."
        )

    runner = Runner(cells, call.options.method, call.n_jobs, call.progress)
    rng = np.random.default_rng(spawn_seeds(call.seed, 1, stream=1)[0])
    halves = np.array_split(rng.permutation(controls), 2)
    size, uncertified = min(len(treated), len(halves[1]) // 2), 0
    errors: dict[str, list[float]] = defaultdict(list)
    for judged, tuners in (halves, halves[::-1]):
        draws = [
            Placebo.of(cells, hosts, rng.permutation(treated)[:size], cells.treated)
            for hosts in placebo_sets(judged, size, -(-n_placebo // 2), rng)
        ]
        completion = OneSetting(runner, _tune(runner, _COMPLETION_GRIDS, tuners, rng))
        trop: Tuned = resampler.tuned
        if isinstance(trop, Average):
            trop = Average(cells, trop.candidates, call.n_jobs, call.progress, tuners)
        elif cv == "placebo":
            trop = OneSetting(runner, _tune(runner, call.options.grids, tuners, rng))
        for name, tuned in {"Matrix completion": completion, "TROP": trop}.items():
            effects, failed = tuned.effects(draws, "comparing")
            parts = np.split(effects, np.cumsum([len(draw.origin) for draw in draws])[:-1])
            errors[name] += [pd.Series(part).mean() for part in parts]
            uncertified += failed
        for scenario in (draw.scenario(cells) for draw in draws):
            block = scenario.block & cells.untreated
            errors["DID"].append(refit.att(did, scenario.usable, block))
            never = scenario.usable & ~cells.treated.any(axis=1, keepdims=True)
            errors["Synthetic DID"].append(
                synthetic if np.isnan(synthetic) else refit.att(_SYNTHETIC_DID, never, block)
            )

    completed = estimate(cells, "local", _tune(runner, _COMPLETION_GRIDS, controls, rng))
    warn_of_uncertified(uncertified + completed.uncertified, "in the comparison")
    estimates = {
        "DID": refit.att(did, cells.untreated, cells.treated, weighted=True),
        "Matrix completion": np.average(completed.effects, weights=resampler.weights),
        "Synthetic DID": synthetic,
        "TROP": result.coefficients[0],
    }
    placebos = pd.DataFrame(errors)
    columns = {"att": pd.Series(estimates), "placebo_rmse": (placebos**2).mean() ** 0.5}
    columns |= {"placebo_bias": placebos.mean(), "n_placebos": placebos.count()}
    return pd.DataFrame(columns, pd.Index(estimates, name="estimator")).assign(placebo_units=size)


class _Refit:
    """Other models' fits of the panel's cells, made as `update` makes them."""

    def __init__(self, result: Result, cells: Cells) -> None:
        bare = replace(result.call, given_options={}, settings=Settings(n_jobs=1, progress=False))
        self.result = replace(result, call=bare)
        unit, period = np.indices(cells.y.shape)
        self.columns: dict[str, Any] = {"id": unit, "t": period, "y": cells.y}
        self.columns |= {f"x{k}": values for k, values in enumerate(cells.x)}
        self.formula = f"y ~ {' + '.join(['d', *list(self.columns)[3:]])} | id + t"
        design = result.design
        self.weights: Floats | None = None
        if design.weights is not None:
            self.weights = np.ones(cells.y.shape)
            self.weights[design.unit.codes, design.time.codes] = design.weights

    def att(self, options: Any, untreated: Bools, treated: Bools, weighted: bool = False) -> float:
        """NaN if the model refuses these cells."""
        rows = untreated | treated
        data = pd.DataFrame({name: values[rows] for name, values in self.columns.items()})
        data["d"] = treated[rows].astype(int)
        weights = self.weights[rows] if weighted and self.weights is not None else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PanelformWarning)  # of errors, which are not used
            try:
                fit = self.result.update(self.formula, data, weights=weights, **options)
            except PanelformError:
                return np.nan
        return float(fit.att)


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
