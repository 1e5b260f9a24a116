"""How much collinearity inflates each coefficient's variance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelform.diagnostics.checks import equation_of
from panelform.errors import ModelError
from panelform.results import Result


def variance_inflation(result: Result) -> pd.Series:
    """Each term's variance inflation factor, 1 / (1 - R2) of its regression on the others.

    The terms are those that the fit used: weighted, after its transform, and for 2SLS after the
    first stage. So what absorbed effects explain of a term is not counted. Without an intercept
    or effects the R2 is uncentred.

    Parameters
    ----------
    result : Result
        A linear or IV fit.

    Returns
    -------
    Series
        A factor for each coefficient but the intercept. Above 10 is often called high.

    References
    ----------
    Belsley, Kuh and Welsch (1980), Regression Diagnostics.

    Examples
    --------
    >>> import panelform as pf
    >>> from panelform.diagnostics.collinearity import variance_inflation
    >>> result = pf.fit("log(gsp) ~ log(pc) + log(emp) + unemp | state", "produc")
    >>> variance_inflation(result).round(1).to_dict()
    {'log(pc)': 9.4, 'log(emp)': 8.1, 'unemp': 1.6}
    """
    equation = equation_of(result, "variance_inflation")
    slopes = slice(equation.n_hidden + equation.has_intercept, None)
    names = equation.names[equation.has_intercept :]
    if not names:
        raise ModelError("variance_inflation needs a term beside the intercept and the effects.")
    root = equation.fit.root[slopes, slopes]  # triangular, so this block is net of the constants
    sums_of_squares = np.square(np.linalg.inv(root)).sum(axis=0)
    return pd.Series(sums_of_squares * np.square(root).sum(axis=1), names, name="vif")
