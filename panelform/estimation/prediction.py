"""Prediction for a model whose fitted values are its terms times its coefficients."""

from typing import Any

import pandas as pd

from panelform.errors import NotDefinedError
from panelform.results import Result


def predict_from_terms(result: Result, new: Any) -> pd.Series:
    formula = result.design.formula
    if formula.effects or formula.keyword in ("within", "fd"):
        raise NotDefinedError(
            f"predict is not defined for this fit ({result.title}): it removes effects without "
            "reporting their levels."
        )
    if new is None:
        return result.fittedvalues.rename("prediction")
    rows = result.design.replay(new)
    block = rows.regressors.select([rows.regressors.names.index(name) for name in result.names])
    return pd.Series(block.values @ result.coefficients, index=rows.labels, name="prediction")
