"""What an SLCF fit warns of, and what it only notes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelform.errors import PanelformError, counted, listing
from panelform.estimation.few_clusters import (
    changes_inside_units,
    effective_clusters,
    few_cluster_notes,
    implied_size,
)
from panelform.estimation.lagged_outcome import shifts_of
from panelform.formula import Formula
from panelform.inference.covariance import Covariance
from panelform.inference.distributions import critical_value
from panelform.inference.instruments import WEAK_F
from panelform.inference.least_squares import LeastSquares
from panelform.inference.sandwich import Sandwich
from panelform.inference.vcov import Cluster
from panelform.models.slcf.comparison import disagreement
from panelform.models.slcf.predictions import Predictions
from panelform.models.slcf.prepare import Prepared
from panelform.models.slcf.strength import Baseline
from panelform.panel import Factor

_ADDS_SOMETHING = 0.01  # the level of the test that the instruments add to the controls
_DISAGREES = 0.001  # the level at which flexible controls are said to change the estimate


def instrument_notes(
    prepared: Prepared,
    predictions: Predictions,
    fit: LeastSquares,
    baseline: Baseline,
    statistics: pd.DataFrame,
    sandwich: Sandwich,
) -> list[str]:
    """What either score warns of. The first stage's `statistics` depend on the covariance."""
    keeps_linear = predictions.combination is not None
    strength = [
        note
        for name, row in statistics.items()
        if (note := _strength_note(str(name), row, keeps_linear, baseline.is_curved))
    ]
    return [
        *_feedback_notes(prepared.design.formula),
        *(
            strength
            or _shape_notes(prepared, fit, baseline) + _few_cluster_notes(prepared, fit, sandwich)
        ),
    ]


def _feedback_notes(formula: Formula) -> list[str]:
    """A lag of the outcome or of an endogenous term is at best predetermined."""
    sources = [[formula.outcome], *(term.variables for term in formula.endogenous)]
    terms = (*formula.exogenous, *formula.instruments)
    shifted = dict.fromkeys(name for source in sources for name in shifts_of(source, terms))
    note = (
        "SLCF needs strictly exogenous instruments and controls, which another period's value of "
        f"the outcome or of an endogenous term seldom is: {listing(shifted)}. For a dynamic "
        'equation use model="gmm".'
    )
    return [note] if shifted else []


def _strength_note(name: str, row: pd.Series, keeps_linear: bool, is_curved: bool) -> str:
    """The strength that counts is that of the first stages which the estimate uses."""
    learned, linear, uses_learned = row["f_learned"], row["f_linear"], row["learned_share"] > 0
    if not keeps_linear and learned < WEAK_F <= linear:
        return (
            f"The learned first stage is weak for {name}: it has F = {learned:.3g}, where the "
            f"instruments as typed have F = {linear:.3g}. Learning loses what 2SLS would use; "
            'pass keep_linear=True, or model="iv".'
        )
    used = np.fmax(learned if uses_learned else np.nan, linear if keeps_linear else np.nan)
    if used < WEAK_F:
        return (
            f"The instruments are weak or irrelevant for {name}: the first stage has F = "
            f"{used:.3g}, below {WEAK_F}. The estimate and its interval can mislead; the "
            "Anderson-Rubin test stays valid."
        )
    adds_little = row["added_pvalue"] > _ADDS_SOMETHING or row["added_f"] < WEAK_F
    if is_curved and uses_learned and adds_little and not row["added_f_linear"] >= WEAK_F:
        return (
            f"The instruments are weak or irrelevant for {name}: they add little or nothing to "
            f"what the controls alone predict (p = {row['added_pvalue']:.2g}, F = "
            f"{row['added_f']:.3g}). Any strength comes from nonlinearity in the controls, so "
            "the estimate rests on their being exactly linear in the outcome's equation."
        )
    return ""


def _few_cluster_notes(prepared: Prepared, fit: LeastSquares, sandwich: Sandwich) -> list[str]:
    if not sandwich.clusters:
        return []
    sample, clusters = prepared.sample, sandwich.clusters
    changes = changes_inside_units(sample.instruments, sample.transform).max(axis=1, keepdims=True)
    effective = effective_clusters(
        fit.projected @ fit.bread[:, fit.endogenous], None, clusters, changes
    )
    count, size = min(cluster.n_levels for cluster in clusters), np.zeros(len(effective))
    if type(sandwich.vcov) is Cluster:  # the others allow for leverage
        size = implied_size(effective, count / (count - 1), count - 1)
    way_out = 'vcov="CR2" allows for that.'
    return few_cluster_notes(sample.target_names, effective, size, "the instrument", way_out)


def _shape_notes(prepared: Prepared, fit: LeastSquares, baseline: Baseline) -> list[str]:
    if baseline.flexible is None:
        return []
    gaps = disagreement(fit, baseline.flexible, prepared.groups)
    limit = critical_value(_DISAGREES, prepared.groups.n_levels - 1)
    moved = [n for n, gap in zip(prepared.sample.target_names, gaps, strict=True) if gap > limit]
    note = (
        f"The estimate for {listing(moved)} changes when the controls may enter the outcome's "
        "equation in any shape. They seem not to be linear there, which biases SLCF. Add the "
        'missing terms, or fit the same formula with model="plpr", which allows any shape.'
    )
    return [note] if moved else []


def leak_notes(prepared: Prepared, sandwich: Sandwich) -> list[str]:
    """Clusters of whole units that were named too late for the folds to keep them whole."""
    return [
        f"The estimate may be biased toward OLS, since folds split {cluster.name}: its units share "
        "an instrument or control in each period, by which a learner can memorise their common "
        f'shocks. Fit again with vcov="~{cluster.name}".'
        for cluster in prepared.split_clusters(sandwich)
        if prepared.design.unit.is_nested_in(cluster) and _identifies_shocks(prepared, cluster)
    ]


def _identifies_shocks(prepared: Prepared, cluster: Factor) -> bool:
    """Whether some input varies by cluster and period only, where no effect absorbs the shocks."""
    sample, rows = prepared.sample, prepared.sample.transform.rows
    try:
        time = prepared.design.time
    except PanelformError:
        return False
    cells = cluster.cross(time)
    if any(effect.take(rows).is_nested_in(cells) for effect in sample.transform.effects):
        return False
    inputs = (Factor.from_values("", x) for x in (*sample.instruments.T, *sample.controls.T))
    unit = sample.transform.unit
    moving = (x.take(rows) for x in inputs if x.n_levels > 2 and not unit.is_nested_in(x))
    return any(cells.is_nested_in(x) and not time.is_nested_in(x) for x in moving)


def binary_notes(prepared: Prepared) -> list[str]:
    columns = zip(prepared.sample.target_names, prepared.sample.targets.T, strict=True)
    binary = [name for name, values in columns if len(np.unique(values)) <= 2]
    note = (
        f"score='plug_in' assumes a continuous endogenous term with an additive error, but "
        f"{listing(binary)} is binary. The default, score='orthogonal', does not need that."
    )
    return [note] if binary else []


def identification_notes(prepared: Prepared) -> list[str]:
    have, need = prepared.instruments.n_columns, len(prepared.sample.endogenous)
    note = (
        f"With {counted(have, 'instrument')} for {need} endogenous terms, only the differing "
        "shapes of their first stages tell the effects apart."
    )
    return [note] if have < need else []


def shrinkage_notes(
    prepared: Prepared, found: np.ndarray, fit: LeastSquares, covariance: Covariance
) -> list[str]:
    places = fit.endogenous
    apart = np.square(found[places] - fit.coef[places]) > covariance.matrix[places, places]
    values = (f"{prepared.names[j]} {fit.coef[j]:.4g}" for j in np.array(places)[apart])
    note = (
        f"The orthogonal score gives {listing(values)}, more than a standard error away. The "
        "plug-in score inherits any shrinkage of the first stage, which its errors do not show."
    )
    return [note] if apart.any() else []
