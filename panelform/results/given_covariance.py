"""A covariance matrix that the user computed, checked against the fit's coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError, listing, warn
from panelform.inference.covariance import Covariance

_ROUNDING = 1e-6  # in a correlation


def is_matrix(vcov: object) -> bool:
    is_nested_list = isinstance(vcov, list) and any(np.ndim(row) for row in vcov)
    return is_nested_list or isinstance(vcov, np.ndarray | pd.DataFrame | pd.Series)


def given_covariance(given: Any, names: Sequence[str], own: Covariance) -> Covariance:
    """Tests keep the degrees of freedom of the fit's `own` errors."""
    matrix = _as_matrix(given, names)
    variances = matrix.diagonal()
    if not np.isfinite(matrix).all() or (variances <= 0).any():
        raise ModelError("with_vcov() needs finite numbers, and a positive diagonal.")
    correlations = matrix / np.sqrt(np.outer(variances, variances))
    if np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise ModelError("with_vcov() needs a symmetric matrix, and this one is not.")
    notes = []
    if np.linalg.eigvalsh(correlations)[0] < -_ROUNDING:
        notes.append(
            warn("The given matrix is not positive semidefinite, so joint tests are not valid.")
        )
    df = own.smallest_df
    tests = "normal tests" if df is None else f"t with {df:g} degrees of freedom"
    description = f"from a given matrix; {tests}"
    return Covariance((matrix + matrix.T) / 2, "given", description, df, tuple(notes))


def _as_matrix(given: Any, names: Sequence[str]) -> np.ndarray:
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        given = given.rename(index=_own_spelling, columns=_own_spelling)
        if any(sorted(map(str, labels)) != sorted(names) for labels in given.axes):
            raise ModelError(
                f"with_vcov() needs rows and columns named {listing(names, 10)}; received rows "
                f"{listing(given.index, 10)} and columns {listing(given.columns, 10)}."
            )
        given = given.loc[list(names), list(names)]
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError("with_vcov() needs a matrix of numbers.") from None
    if matrix.shape != (len(names), len(names)):
        raise ModelError(
            f"with_vcov() needs a {len(names)} by {len(names)} matrix, for {listing(names, 10)}; "
            f"received the shape {matrix.shape}. For standard errors alone, pass numpy.diag(se**2)."
        )
    return matrix


def _own_spelling(name: object) -> object:
    return "Intercept" if name in ("(Intercept)", "const") else name
