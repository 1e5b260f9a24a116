"""Draws of whole clusters: bootstrap samples, and placebo treatments of untreated clusters."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from panelform.inference.resampling import draw_within_strata, placebo_sets
from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.models.trop.cells import Cells
from panelform.models.trop.draws import Placebo, Resample

# Beside the hosts, a placebo treatment needs this many untreated clusters as donors.
SPARE_CONTROLS = 2


class Clusters:
    """Groups of units, numbered by their data so that draws do not depend on their labels."""

    def __init__(self, cells: Cells, of_unit: Ints, column: str | None) -> None:
        self.column, self.noun = column, "unit" if column is None else "cluster"
        order = cells.canonical_order
        self.of_unit = np.empty_like(order)
        self.of_unit[order] = pd.factorize(of_unit[order])[0]
        self._by_cluster = order[np.argsort(self.of_unit[order], kind="stable")]
        self.sizes = np.bincount(self.of_unit)
        self._ends = np.cumsum(self.sizes)
        self.treated = np.unique(self.of_unit[cells.treated_units])
        self.controls = np.setdiff1d(self.of_unit, self.treated)

    def members(self, clusters: Ints) -> Ints:
        """The units of these clusters, one cluster after another."""
        sizes = self.sizes[clusters]
        shifts = np.repeat(self._ends[clusters] - np.cumsum(sizes), sizes)
        return self._by_cluster[shifts + np.arange(len(shifts))]

    def can_host(self, n_treated: int) -> bool:
        return len(self.controls) >= n_treated + SPARE_CONTROLS

    def resamples(self, cells: Cells, count: int, rng: np.random.Generator) -> list[Resample]:
        """Treated and untreated clusters are drawn separately."""
        drawn = (draw_within_strata([self.controls, self.treated], rng) for _ in range(count))
        return [Resample.of(cells, self.members(d)) for d in drawn]

    def placebos(
        self, cells: Cells, treated: Ints, wanted: Bools, most: int, rng: np.random.Generator
    ) -> tuple[list[Placebo], Floats]:
        """Draws in which an untreated cluster stands in for each of the `treated` ones.

        With them comes each target's scale: a host counts as much as the cluster that it stands
        in for, whatever their sizes. Only as many of its units count as that cluster has treated,
        since a mean over more would be less noisy. The others are still kept from being donors.
        """
        is_treated = cells.treated.sum(axis=1) > 0
        draws, scales = [], []
        for chosen in placebo_sets(self.controls, len(treated), most, rng):
            hosts, models, scale = [], [], np.zeros(len(is_treated))
            for host, model in zip(chosen, treated, strict=True):
                units, everyone = self.members(host[None]), self.members(model[None])
                originals = everyone[is_treated[everyone]]
                count = math.ceil(len(units) * len(originals) / len(everyone))
                hosts.append(rng.permutation(units)[:count])
                models.append(np.resize(rng.permutation(originals), count))
                counting = hosts[-1][: len(originals)]
                scale[counting] = len(originals) / max(len(counting), 1)
            pairs = np.concatenate(hosts), np.concatenate(models)
            draws.append(Placebo.of(cells, *pairs, wanted, among_the_rest=True))
            scales.append(scale[draws[-1].targets[:, 0]])
        return draws, np.concatenate(scales)
