"""What a result shows of its first stage."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from panelform.inference.sandwich import Sandwich
from panelform.models.slcf.predictions import Predictions
from panelform.models.slcf.prepare import Prepared
from panelform.models.slcf.strength import Baseline, learned_strengths, strengths


@dataclass(frozen=True, eq=False, repr=False)
class FirstStage:
    """Each frame has a column for each endogenous term.

    `statistics` has the rows `r_squared` and `rmse` (out of fold, after the transform),
    `f_learned` and `f_linear`, and what the instruments add to a first stage learned from the
    controls alone: `added_r_squared` (the share of its squared error that they remove),
    `added_pvalue` (of the test that they remove none), `added_f` and `added_f_linear`.
    `learned_share` is how much of the learned first stage the estimate uses; zero is 2SLS.
    """

    statistics: pd.DataFrame
    weights: pd.DataFrame  # by learner, averaged over folds and repetitions
    learner_rmse: pd.DataFrame
    fitted: pd.DataFrame  # the out-of-fold prediction of the transformed term
    instrument: pd.DataFrame  # the same as the orthogonal score uses it

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "First stage": self.statistics,
            "Learner weights": self.weights,
            "Out-of-fold RMSE": self.learner_rmse,
        }

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{table.to_string(float_format='{:.4g}'.format)}"
            for title, table in self._tables().items()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><strong>{escape(title)}</strong></p>{table.to_html(float_format='{:.4g}'.format)}"
            for title, table in self._tables().items()
        )


def describe(prepared: Prepared, predictions: Predictions, statistics: pd.DataFrame) -> FirstStage:
    names, fits = prepared.sample.target_names, [split.fit for split in predictions.splits]
    weights, members = prepared.sample.equation.weights, list(fits[0].members)
    squares = [np.average(fit.member_residuals**2, axis=0, weights=weights) for fit in fits]
    return FirstStage(
        statistics=statistics.copy(),
        weights=pd.DataFrame(np.mean([fit.weights for fit in fits], axis=0).T, members, names),
        learner_rmse=pd.DataFrame(np.sqrt(np.mean(squares, axis=0)).T, members, names),
        fitted=prepared.design.frame(predictions.mean, names),
        instrument=prepared.design.frame(predictions.instrument, names),
    )


def first_stage_statistics(
    prepared: Prepared,
    predictions: Predictions,
    baseline: Baseline,
    sandwich: Sandwich,
) -> pd.DataFrame:
    sample, combination = prepared.sample, predictions.combination
    equation, count = sample.equation, len(sample.endogenous)
    error, total = (
        np.average(np.square(values), axis=0, weights=equation.weights)
        for values in (predictions.targets - predictions.mean, predictions.targets)
    )
    learned = equation.instrumented_if_possible(predictions.learned)
    rows = {
        "r_squared": 1 - error / total,
        "rmse": np.sqrt(error),
        "f_learned": learned_strengths(learned, sandwich, count),
        "f_linear": strengths(sample.linear_fit, sandwich, count),
        "added_r_squared": baseline.added_share(),
        "added_pvalue": baseline.added_pvalues(prepared.groups),
        "added_f": learned_strengths(baseline.learned, sandwich, count),
        "added_f_linear": strengths(baseline.linear, sandwich, count),
        "learned_share": np.ones(count) if combination is None else combination.shares,
    }
    return pd.DataFrame(rows, index=sample.target_names).T
