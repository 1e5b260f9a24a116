"""The clusters of units that inference takes as independent."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.inference.vcov import Vcov
from panelform.treatment.timing import Timing

# A column tells how treatment was assigned if chance would line the two up less often than this.
_COINCIDENCE = 1e-3


def unit_clusters(design: Design, vcov: Vcov) -> np.ndarray:
    """Each unit's cluster, numbered from zero. Without a column, every unit is its own."""
    unit = design.unit
    if not vcov.columns:
        return np.arange(unit.n_levels)
    if len(vcov.columns) > 1:
        raise ModelError(
            f"A treatment's effect is clustered one way, by groups of whole units; received "
            f"{listing(vcov.columns)}. Name the level at which treatment was assigned."
        )
    cluster = design.factor(vcov.columns[0])
    of_unit = unit.first(cluster.codes)
    if len(movers := np.unique(unit.codes[of_unit[unit.codes] != cluster.codes])):
        raise DataError(
            f"A cluster must hold whole units, but {cluster.name} changes within "
            f"{counted(len(movers), 'unit')} of {unit.name}: {listing(unit.levels[movers])}. "
            "Cluster by a column that is constant within each unit, such as its first value."
        )
    if cluster.n_levels < 2:
        raise DataError(
            f"Clustering needs several clusters, but {cluster.name} has one value in the fit. "
            "Cluster by a finer column, or leave vcov= out."
        )
    return of_unit


def coarser_level_note(timing: Timing, vcov: Vcov) -> tuple[str, ...]:
    """Warn if treatment plainly follows a column of the data that is coarser than the clusters.

    Naming the unit's own column as the cluster settles the matter.
    """
    design, unit = timing.design, timing.design.unit
    if vcov.columns == (unit.name,):
        return ()
    clusters = unit_clusters(design, vcov)
    adoption = np.full(unit.n_levels, np.inf)
    np.minimum.at(adoption, unit.codes[timing.treated], timing.onset[timing.treated])
    table, rows = design.source.table, unit.first(design.rows)
    found, cohorts = {}, pd.factorize(adoption)[0]
    for name, column in table.frame.take(rows).items():
        if name == unit.name:
            continue
        try:
            groups, labels = pd.factorize(column)
        except TypeError:  # cells that hold lists
            continue
        is_coarser = groups.min() >= 0 and 2 * len(labels) <= clusters.max() + 1
        if is_coarser and _assigns(groups, cohorts) and not _is_date(column, adoption, timing):
            by_row = pd.factorize(table.column(str(name)).take(design.rows))[0]
            if np.array_equal(unit.first(by_row)[unit.codes], by_row):
                found[str(name)] = len(labels)
    if not found:
        return ()
    name = min(found, key=found.__getitem__)
    level = vcov.columns[0] if vcov.columns else unit.name
    message = (
        f"All units in each of the {found[name]} groups of {name} adopt {timing.name} together, "
        f"but the errors take each {level} as independent, so they may be too small. If treatment "
        f'was assigned by {name}, pass vcov="~{name}"; if not, pass vcov="~{unit.name}".'
    )
    return (warn(message),)


def _assigns(groups: np.ndarray, cohorts: np.ndarray) -> bool:
    """Whether each group adopts as one, beyond chance and without just renaming the cohorts."""
    of_group = np.zeros(groups.max() + 1, dtype=np.intp)
    of_group[groups] = cohorts
    if not np.array_equal(of_group[groups], cohorts) or len(of_group) < cohorts.max() + 3:
        return False
    return _log_ways(of_group) - _log_ways(cohorts) < math.log(_COINCIDENCE)


def _log_ways(cohorts: np.ndarray) -> float:
    """The logarithm of the number of ways to deal out cohorts of these sizes."""
    return math.lgamma(len(cohorts) + 1) - sum(math.lgamma(n + 1) for n in np.bincount(cohorts))


def _is_date(column: pd.Series, adoption: np.ndarray, timing: Timing) -> bool:
    """Whether the column is the period of adoption, which may also tell later adopters apart."""
    adopts = np.isfinite(adoption)
    return column[adopts].tolist() == timing.cohort_labels(adoption[adopts]).tolist()
