"""An estimated covariance, with what a reader must know to use it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of a model's coefficients, as a `Result` takes it.

    Parameters
    ----------
    matrix : ndarray
        A row and a column for each coefficient.
    name : str
        The result's `cov_type`.
    description : str
        For the summary: the estimator, its clusters and its small-sample convention.
    df : float, ndarray or None
        The degrees of freedom of t tests, or one for each coefficient. None gives normal tests.
    notes : tuple of str
        What the summary should say about these errors.

    Examples
    --------
    >>> import numpy as np
    >>> Covariance(np.diag([0.04, 0.09]), "classical", "classical; t tests with 18 df", 18).df
    18
    """

    matrix: np.ndarray
    name: str
    description: str
    df: float | np.ndarray | None
    notes: tuple[str, ...] = ()

    @property
    def smallest_df(self) -> float | None:
        """The degrees of freedom for a function of several coefficients; None for normal tests."""
        return None if self.df is None else float(np.min(self.df))
