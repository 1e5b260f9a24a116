"""Prediction for a model whose fitted values are its terms times its coefficients."""

from typing import Any

import pandas as pd

from panelform.design import Design
from panelform.errors import NotDefinedError
from panelform.results import Result
from panelform.results.single_index import SingleIndex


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


def index_of_terms(levels: Design, removes_unit: bool) -> SingleIndex:
    """What marginal effects need of a model that is linear in its terms, on the rows in levels."""
    effects = [levels.unit, *levels.other_effects] if removes_unit else levels.effects
    return SingleIndex(levels, absorber=levels.absorber(effects) if effects else None)
