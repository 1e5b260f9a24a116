"""The second stage under each score, and the bootstrap of both stages."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from panelform.errors import ModelError, listing
from panelform.estimation.repetitions import Estimate, Repeatable
from panelform.inference.least_squares import COLLINEAR, LeastSquares, least_squares
from panelform.inference.resampling import Draws, run_draws
from panelform.models.slcf.combination import influence
from panelform.models.slcf.learning import Learner, less_effects
from panelform.models.slcf.predictions import Predictions, Split
from panelform.models.slcf.sample import Sample
from panelform.panel import Factor

_BOOTSTRAP_STREAM = 3


def two_stage(sample: Sample, instrument: np.ndarray) -> LeastSquares:
    """The orthogonal score: its control function gives the coefficients of this 2SLS fit."""
    try:
        return sample.equation.instrumented(instrument)
    except ModelError:
        raise ModelError(
            f"The learned first stage does not identify {listing(sample.target_names)}: beyond the "
            "controls it predicts nothing, or the same for two terms. Use stronger or more "
            "instruments, or a more flexible learner."
        ) from None


def control_function_fit(predictions: Predictions) -> LeastSquares:
    """Least squares of the equation, with the rescaled predictions' errors at its end.

    The predictions are taken whole: what removing the controls fold by fold takes from them would
    pass for error, and dilute the control functions' coefficients.
    """
    equation = predictions.sample.equation
    scale = equation.scale[equation.endogenous]
    first, fitted = equation, equation.absorber.residualize(predictions.mean)
    if predictions.combination is not None:
        first = equation.beside(*predictions.sample.typed_instruments)
        fitted = np.where(predictions.combination.shares > 0, fitted, 0.0)
    first = first.beside(fitted, scale)
    second = equation.beside(first.unexplained(), scale)
    return least_squares(second.y, second.x, weights=second.weights, scale=second.scale)


def estimates(predictions: Predictions, score: str) -> np.ndarray:
    """The terms' coefficients and then the control functions', over all repetitions."""
    if score == "plug_in":
        return np.mean(by_repetition(predictions, score), axis=0)
    fit = two_stage(predictions.sample, predictions.instrument)
    if fit.dropped:
        raise ModelError("Some term has no variation of its own.")
    augmented = control_function_fit(predictions)
    coefficients = np.full(len(fit.coef) + len(fit.endogenous), np.nan)
    coefficients[augmented.kept] = augmented.coef
    coefficients[: len(fit.coef)] = fit.coef
    return coefficients


def by_repetition(predictions: Predictions, score: str) -> list[np.ndarray]:
    sample, splits = predictions.sample, predictions.splits
    if score == "orthogonal":
        return [two_stage(sample, predictions.only([split]).instrument).coef for split in splits]
    return [_plug_in(sample, split.fit.residuals, split.folds) for split in splits]


class Estimator(Repeatable[Split]):
    def __init__(self, sample: Sample, learner: Learner, score: str) -> None:
        self.sample, self.learner, self.score = sample, learner, score
        self._problem = learner.first_stage_problem(sample)
        self._groups = Factor.from_codes("", sample.groups[sample.transform.rows])
        self._plug_in = cache(lambda split: _plug_in(sample, split.fit.residuals, split.folds))

    def cross_fit(self, folds: list[np.ndarray], first_rep: int) -> list[Split]:
        found = self.learner.cross_fit(replace(self.sample, folds=folds), self._problem, first_rep)
        return [replace(split, sample=self.sample) for split in found.splits]

    def swapped(self, fit: Split) -> Split | None:
        swapped = fit.fit.swapped
        return None if swapped is None else replace(fit, fit=replace(fit.fit, residuals=swapped))

    def estimate(self, fits: list[Split]) -> Estimate:
        """The orthogonal score's errors stand in for the plug-in score's bootstrap."""
        predictions = Predictions(self.sample, fits, self.learner.keeps_linear)
        fit = two_stage(self.sample, predictions.instrument)
        found = fit.coef if self.score == "orthogonal" else np.mean([*map(self._plug_in, fits)], 0)
        return Estimate(found[fit.endogenous], influence(fit, self._groups))


def _plug_in(sample: Sample, residuals: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Algorithm 1: least squares in each fold, then the mean over folds."""
    found = [_one_fold(sample, residuals, folds == fold, fold) for fold in np.unique(folds)]
    if np.isnan(found).all(axis=0).any():
        raise ModelError(
            "score='plug_in' fits each fold alone, and some control varies in none of them beyond "
            "the effects. Use fewer folds, or the default score."
        )
    return np.nanmean(found, axis=0)


def _one_fold(sample: Sample, residuals: np.ndarray, held: np.ndarray, fold: int) -> np.ndarray:
    """NaN for a control that does not vary in this fold, which leaves the others' meaning alone."""
    part = sample.take(np.flatnonzero(held))
    equation = part.equation
    control = less_effects(part.transform, residuals[held[sample.transform.rows]])
    equation = equation.beside(control, equation.scale[equation.endogenous])
    fit = least_squares(equation.y, equation.x, weights=equation.weights, scale=equation.scale)
    names = ["Intercept", *sample.names] if part.transform.trend else list(sample.names)
    vital = [*equation.endogenous, *range(len(names), equation.x.shape[1])]
    names += [f"the control function of {name}" for name in sample.target_names]
    if lost := [names[j] for j, why in fit.dropped.items() if j in vital or why == COLLINEAR]:
        raise ModelError(
            f"score='plug_in' fits each fold alone, and fold {fold + 1} cannot tell "
            f"{listing(lost)} from the other terms: it has too few units, or the learner predicts "
            "nothing there. Use fewer folds or terms, or the default score."
        )
    coefficients = np.full(len(names), np.nan)
    coefficients[fit.kept] = fit.coef
    return coefficients


def bootstrap(sample: Sample, learner: Learner, score: str, draws: int) -> Draws:
    """A row of `estimates` for each draw of whole groups that could be fitted."""
    return run_draws(
        _one_draw,
        (sample, learner, score),
        draws,
        learner.seed,
        way_out="Use fewer folds or terms, or the default score's sandwich errors.",
        stream=_BOOTSTRAP_STREAM,
        n_jobs=learner.n_jobs,
        progress=learner.progress,
    )


def _one_draw(shared: tuple[Sample, Learner, str], seed: int) -> np.ndarray:
    sample, learner, score = shared
    drawn = sample.resampled(np.random.default_rng(seed))
    return estimates(replace(learner, seed=seed).first_stage(drawn), score)
