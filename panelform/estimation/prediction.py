"""Prediction for a model whose fitted values are its terms times its coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import NotDefinedError, counted, listing, warn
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
    kept = [rows.regressors.names.index(name) for name in result.names]
    values = rows.regressors.values[:, kept] @ result.coefficients
    if result.removed_terms:
        unknown = _breaks_collinearity(
            result.design.regressors.values, rows.regressors.values, kept
        )
        if unknown.any():
            warn(
                f"The prediction is NaN in {counted(int(unknown.sum()), 'row')} that the fit does "
                f"not identify: they depend on {listing(result.removed_terms)}, which it dropped."
            )
        values[unknown] = np.nan
    return pd.Series(values, index=rows.labels, name="prediction")


def _breaks_collinearity(fitted: np.ndarray, new: np.ndarray, kept: list[int]) -> np.ndarray:
    """Which new rows depart from an exact relation that held among the fitted columns."""
    sizes = np.abs(fitted).max(axis=0)
    fitted, new = (columns / np.where(sizes > 0, sizes, 1.0) for columns in (fitted, new))
    relation = np.linalg.lstsq(fitted[:, kept], fitted, rcond=None)[0]
    is_exact = np.abs(fitted - fitted[:, kept] @ relation).max(axis=0) < 1e-8
    return (np.abs(new - new[:, kept] @ relation)[:, is_exact] > 1e-6).any(axis=1)


def index_of_terms(levels: Design, removes_unit: bool) -> SingleIndex:
    """What marginal effects need of a model that is linear in its terms, on the rows in levels."""
    effects = [levels.unit, *levels.other_effects] if removes_unit else levels.effects
    return SingleIndex(levels, absorber=levels.absorber(effects) if effects else None)
