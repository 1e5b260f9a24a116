"""The estimators that the default averages, and the rule that weighs them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelform.errors import DataError, counted, warn
from panelform.limits import check_memory
from panelform.models.trop.batch import Floats
from panelform.models.trop.cells import Cells
from panelform.models.trop.donors import distances
from panelform.models.trop.forecasts import Forecasts
from panelform.models.trop.options import TropOptions
from panelform.models.trop.twoway import shares

_MOST_FACTORS = 8
_TIME_RATES = (0.0, 0.1, 0.3, 1.0, 3.0)  # over the median step between periods
_UNIT_RATES = (0.0, 2.0, 5.0)  # over the median distance from a treated unit
_SHRINKAGES = (0.15, 0.4, 1.0)
_MOST_PAIRS = 5_000_000  # of a treated unit and a donor; beyond it the default weighs donors evenly
# With n normal errors a candidate's likelihood is its mean square to the power -n / 2, and their
# effective number, below, is n / 3. So this power takes the root of the likelihood.
_POWER = 0.75
_FIRST_POWER = 4.0  # for the plausible candidates, whose errors give that effective number
# A factor model is plain if its weakest factor is this many times the strongest noise, and what it
# leaves has less autocorrelation than this. The factors that persistent noise yields are not.
_CLEAR_GAP, _PERSISTENT = 2.0, 0.2
_FEWEST_NOISE_DIRECTIONS = 3
_EXACT = 1e-18  # a mean square below this is rounding, against an outcome of spread one


@dataclass(frozen=True)
class Candidates:
    """Each rate of unit decay with each forecast, and last of all synthetic DID's weights."""

    forecasts: Forecasts
    unit_rates: tuple[float, ...]
    synthetic: bool

    def __len__(self) -> int:
        return len(self.unit_rates) * len(self.forecasts) + self.synthetic

    def split(self, weights: Floats) -> tuple[Floats, float]:
        """The weights by unit rate and forecast, and that of synthetic DID."""
        by_rate = weights[: len(self) - self.synthetic].reshape(len(self.unit_rates), -1)
        return by_rate, float(weights[-1]) if self.synthetic else 0.0

    def table(self) -> pd.DataFrame:
        """A row for each; NaN where a parameter does not apply."""
        f, nan = self.forecasts, np.nan
        rows: list[tuple[str, float, float, float]]
        rows = [("unshrunk", rank, nan, rate) for rank in f.ranks for rate in f.time_rates]
        rows += [("shrunk", nan, shrinkage, nan) for shrinkage in f.shrinkages]
        crossed = [(*row, rate) for rate in self.unit_rates for row in rows]
        crossed += [("synthetic", nan, nan, nan, nan)] if self.synthetic else []
        columns = ["kind", "rank", "shrinkage", "lambda_time", "lambda_unit"]
        return pd.DataFrame(crossed, columns=columns)

    def prior(self, visible: int, n_known: int, n_hosts: int) -> Floats:
        """Weights before any score. Shrunk candidates get half as much as each other kind.

        A rank's weight halves with each step away from the number of `visible` factors. Beyond that
        number, a rank that all but interpolates the known periods or the donors gets none.
        """
        f = self.forecasts
        ranks = np.array(f.ranks)
        most = min(max(visible, min((n_known + 1) // 2, n_hosts // 3)), n_known - 1)
        by_rank = (ranks <= max(most, ranks[0])) * 0.5 ** np.abs(ranks - visible)
        unshrunk = shares(np.repeat(by_rank, len(f.time_rates)))
        one_rate = np.concatenate([unshrunk, shares(np.ones(len(f.shrinkages))) / 2])
        crossed = np.tile(one_rate, len(self.unit_rates)) / len(self.unit_rates)
        return shares(np.append(crossed, [1.0] if self.synthetic else []))

    @cached_property
    def ranks(self) -> Floats:
        """How many factors each removes in full."""
        return self.table()["rank"].fillna(0).to_numpy()


def factor_structure(paths: Floats) -> tuple[int, bool]:
    """How many factors stand out, and whether they are all there is beside serially free noise.

    The count is of singular values above the threshold of Gavish and Donoho (2014).
    """
    if min(paths.shape) < 2:
        return 0, False
    paths, n_periods = paths - paths.mean(axis=0), paths.shape[1]
    _, sizes, right = np.linalg.svd(paths - paths.mean(axis=1, keepdims=True), full_matrices=False)
    sizes, right = sizes[:-1], right[:-1]  # centring has emptied the last direction
    threshold = np.polyval([0.56, -0.95, 1.82, 1.43], min(paths.shape) / max(paths.shape))
    count = int((sizes > max(threshold * np.median(sizes), 1e-7 * sizes[0])).sum())
    if not 0 < count <= len(sizes) - _FEWEST_NOISE_DIRECTIONS:
        return count, False
    # The residuals' autocorrelation, less what removing the level and the factors gives any noise.
    lagged = np.vecdot(right[:, 1:], right[:, :-1])
    induced = (1 / n_periods - 1 - lagged[:count].sum()) / (n_periods - 1 - count)
    persistence = shares(sizes[count:] ** 2) @ lagged[count:] - induced
    return count, bool(sizes[count - 1] >= _CLEAR_GAP * sizes[count] and persistence < _PERSISTENT)


def weigh(
    errors: Floats, hosts: Floats, ratios: Floats, prior: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each candidate's weight, plausibility and score, from its `errors` (hosts x candidates).

    `hosts` are the hosts' shares, and `ratios` turn one host's mean squared error into the treated
    group's. Where a few hosts make most of the error, the scores say little and weights stay even.
    """
    squares = errors**2 + _EXACT
    scores = hosts @ squares * ratios
    relative = (scores / scores[prior > 0].min()).clip(1)
    plausible = shares(prior * relative**-_FIRST_POWER)
    by_host = hosts * (squares @ plausible)
    effective = by_host.sum() ** 2 / (by_host @ by_host)
    return shares(prior * relative ** (-_POWER * effective)), plausible, np.sqrt(scores)


def choose_candidates(cells: Cells, options: TropOptions) -> tuple[Candidates, tuple[str, ...]]:
    """A parameter that is given holds for every candidate, so kinds that lack it drop out."""
    n_known = cells.untreated.sum(axis=1)[cells.actual.targets[:, 0]]
    n_donors = cells.untreated.sum(axis=0)[cells.actual.targets[:, 1]]
    ranks = tuple(range(max(min(_MOST_FACTORS, n_known.max() - 1, n_donors.max() - 3), 0) + 1))
    notes: tuple[str, ...] = ()
    if options.rank is not None:
        ranks, notes = (options.rank,), _check_rank(options.rank, n_known, n_donors)
    step = float(np.median(np.diff(cells.positions)))
    time_rates = options.lambda_time or tuple(rate / step for rate in _TIME_RATES)
    is_free = options.factors == "auto" and options.rank is None and options.lambda_time is None
    forecasts = Forecasts(ranks, tuple(sorted(set(time_rates))), _SHRINKAGES if is_free else ())
    unit_rates = tuple(sorted(set(options.lambda_unit or _unit_rates(cells))))
    if any(unit_rates):
        what = "A weight for each pair of a treated unit and a donor"
        n_pairs = len(cells.treated_units) * len(cells.y)
        check_memory((6 + len(unit_rates)) * n_pairs, what, "Pass lambda_unit=0.")
    return Candidates(forecasts, unit_rates, is_free and options.lambda_unit is None), notes


def _unit_rates(cells: Cells) -> tuple[float, ...]:
    if len(cells.treated_units) * len(cells.y) > _MOST_PAIRS:
        return (0.0,)
    found = distances(cells, cells.treated_units, np.arange(cells.y.shape[1]))
    found = found[np.isfinite(found) & (found > 1e-6 * cells.outcome.scale)]
    return tuple(rate / float(np.median(found)) for rate in _UNIT_RATES) if found.size else (0.0,)


def _check_rank(rank: int, n_known: np.ndarray, n_donors: np.ndarray) -> tuple[str, ...]:
    supported = np.minimum(n_known, n_donors) - 1
    rule = (
        f"rank={rank} needs {rank + 1} untreated periods in a treated cell's unit, and {rank + 1} "
        "untreated units in its period"
    )
    if rank > supported.max():
        raise DataError(
            f"{rule}; the panel has at most {n_known.max()} and {n_donors.max()}. Pass "
            f"rank={supported.max()} or less, or leave rank= out."
        )
    if n_short := int((supported < rank).sum()):
        return (warn(f"{rule}. {counted(n_short, 'cell')} with fewer took a lower rank."),)
    return ()
