"""A 2SLS fit's first stage, as a result of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelform.errors import ModelError
from panelform.inference.least_squares import LeastSquares
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult
from panelform.results import Call
from panelform.results.result import ModelNames


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FirstStageResult(LinearResult):
    """It shares the 2SLS fit's rows and transform, so it cannot be fitted or replayed alone."""

    @property
    def model(self) -> ModelNames:
        """The names of the endogenous term and of all the instruments."""
        return ModelNames(self.equation.outcome, list(self.names))

    @property
    def formula(self) -> str:
        """The first stage, written as a formula."""
        formula = self.design.formula
        text = f"{self.equation.outcome} ~ {' + '.join(self.names[self.equation.has_intercept :])}"
        if formula.effects or formula.keyword:
            text += f" |{formula.text.split('|')[1]}".rstrip()
        return text

    def update(self, formula: str | None = None, data: Any = None, **changes: Any) -> Any:
        """Refused: update the 2SLS fit instead."""
        raise ModelError("A first stage cannot be updated alone. Update the 2SLS fit.")

    def predict(self, new: Any = None, effects: bool | None = None) -> Any:
        """The first-stage fit on the rows of the 2SLS fit. Other rows are refused."""
        if new is not None or effects is not None:
            raise ModelError(
                "A first stage predicts only its own rows. For others, fit it as its own formula."
            )
        return super().predict()

    def _single_index(self) -> Any:
        raise self._refusal("This", "it is a first stage. Fit it as its own formula")


def first_stage_result(
    equation: Equation, call: Call, which: int, stage: LeastSquares
) -> LinearResult:
    fit, levels = equation.fit, equation.arrays
    name = equation.terms[fit.kept[fit.endogenous[which]]]
    terms = [equation.terms[fit.kept[j]] for j in fit.exogenous] + equation.instrument_names
    design = equation.design
    outcome = design.regressors.values[:, design.regressors.names.index(name)]
    if equation.has_split_instruments:  # its instruments exist only after the transform
        arrays = replace(levels, y=stage.unweighted(stage.y), x=stage.unweighted(stage.x))
        equation = replace(equation, estimator="pooled", components=None, dummy_effects=())
    else:
        columns = dict(zip(levels.names, [*levels.x.T, *levels.z.T], strict=True))
        arrays = replace(levels, y=columns[name], x=np.vstack([columns[term] for term in terms]).T)
    regression = replace(
        equation,
        design=replace(design, y=outcome),
        arrays=replace(arrays, z=arrays.x[:, :0], endogenous=[], names=terms, scale=None),
        fit=stage,
        terms=terms,
        n_dummies=equation.n_hidden,
        dummy_effects=(),
        first_stage_of=name,
    )
    return FirstStageResult.build(regression, call, f"First stage for {name}")
