"""What follows from coefficients and their covariance: errors, intervals and tests."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import check_level, warn
from panelform.inference import distributions
from panelform.inference.covariance import Covariance
from panelform.results.hypothesis import Contrasts, WaldTest
from panelform.results.restrictions import Restrictions, read_restrictions
from panelform.results.wald_tests import joint_test, separate_tests


@lru_cache(maxsize=32)
def _as_index(names: tuple[str, ...]) -> pd.Index:
    """Building an Index of text takes a tenth of a small fit's time."""
    return pd.Index(names)


class Estimates:
    """The part of a `Result` that needs no data."""

    names: tuple[str, ...]
    coefficients: np.ndarray
    covariance: Covariance
    removed_terms: Mapping[str, str]

    @property
    def params(self) -> pd.Series:
        """The estimates, by term."""
        return self._by_name(self.coefficients)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, by term; NaN where a variance is not positive."""
        return self._by_name(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self._by_name(self.coefficients / self._errors)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the null that each coefficient is zero."""
        statistics = self.coefficients / self._errors
        return self._by_name(distributions.two_sided_pvalue(statistics, self.covariance.df))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each term, with the lower bound in column 0 and the upper in column 1.
        """
        check_level(alpha)
        if alpha > 0.5:  # other packages take the level here
            warn(
                f"alpha={alpha:g} gives a {100 * (1 - alpha):g}% interval. For {100 * alpha:g}%, "
                f"pass alpha={1 - alpha:g}."
            )
        margin = distributions.critical_value(alpha, self.covariance.df) * self._errors
        bounds = {0: self.coefficients - margin, 1: self.coefficients + margin}
        return pd.DataFrame(bounds, index=list(self.names))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a frame with the terms on both sides."""
        return pd.DataFrame(self.covariance.matrix, list(self.names), list(self.names), copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the intervals' confidence level.

        Returns
        -------
        DataFrame
            A row for each term: estimate, std_error, statistic, p_value, conf_low and conf_high.
        """
        bounds = self.conf_int(alpha)
        columns = {"estimate": self.params, "std_error": self.bse, "statistic": self.tvalues}
        columns |= {"p_value": self.pvalues, "conf_low": bounds[0], "conf_high": bounds[1]}
        return pd.DataFrame(columns).rename_axis("term")

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t, and not the normal distribution."""
        return self.covariance.df is not None

    def t_test(self, r_matrix: Any) -> Contrasts:
        """Test each of some restrictions on its own.

        Parameters
        ----------
        r_matrix : str, array or (array, array)
            Text such as ``"x1 = x2, x3 = 0"``, a matrix R for Rb = 0, or a pair (R, q) for Rb = q.
            Text may be nonlinear, as in ``"x1 / (1 - x2)"``; the delta method then gives its error.

        Returns
        -------
        Contrasts
            Each restriction's value, standard error, p-value and interval.

        Examples
        --------
        >>> import panelform as pf
        >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
        >>> result.t_test("capital / value").effect.round(2)
        array([2.82])
        """
        return separate_tests(self._restrictions(r_matrix), self.covariance)

    def f_test(self, r_matrix: Any) -> WaldTest:
        """Test restrictions jointly, by an F statistic.

        Parameters
        ----------
        r_matrix : str, array or (array, array)
            As for `t_test`.

        Returns
        -------
        WaldTest
            With `statistic`, `pvalue` and `df`.

        Examples
        --------
        >>> import panelform as pf
        >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
        >>> result.f_test("value = 0, capital = 0").df
        (2, 188)
        """
        return joint_test(self._restrictions(r_matrix), self.covariance, use_f=True)

    def wald_test(self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True) -> WaldTest:
        """Test restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array or (array, array)
            As for `t_test`.
        use_f : bool, optional
            Whether to use F and not chi-squared. By default, where the fit's tests use t.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a plain number.

        Returns
        -------
        WaldTest
            With `statistic`, `pvalue` and `df`.
        """
        use_f = self.use_t if use_f is None else use_f
        return joint_test(self._restrictions(r_matrix), self.covariance, use_f=use_f)

    @property
    def _errors(self) -> np.ndarray:
        """NaN where a variance is not positive, of which the covariance's notes tell."""
        variances = np.diag(self.covariance.matrix)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def _by_name(self, values: np.ndarray) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), _as_index(self.names).view(), copy=False)

    def _restrictions(self, given: Any) -> Restrictions:
        return read_restrictions(given, self.names, self.coefficients, self.removed_terms)
