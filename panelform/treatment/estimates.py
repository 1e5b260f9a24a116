"""Mean effects of groups of cells with their joint sampling error: bands, and the joint test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import check_level
from panelform.inference.distributions import critical_value, two_sided_pvalue
from panelform.results.hypothesis import HypothesisTest, chi2_test, f_test

_MULTIPLIER_DRAWS = 20_000
# With fewer degrees of freedom for each restriction, the inverse of a covariance is mostly noise.
_DF_FOR_WALD = 3


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each field has an entry for each group, and `deviations` a column.

    `deviations.T @ deviations` is the covariance. Its rows are clusters' influences or draws.
    """

    values: np.ndarray
    std_errors: np.ndarray  # NaN or zero where there is none
    df: np.ndarray  # of the t tests; infinite for normal ones
    methods: tuple[str, ...]
    deviations: np.ndarray

    @classmethod
    def from_influence(
        cls, values: np.ndarray, influence: np.ndarray, df: Any = np.inf, method: str = "analytic"
    ) -> Estimates:
        """`influence` has a row for each cluster, scaled to give the covariance."""
        errors, count = np.sqrt((influence**2).sum(axis=0)), len(values)
        df = np.full(count, np.inf if df is None else df, dtype=float)
        return cls(values, errors, df, (method,) * count, np.nan_to_num(influence))

    @classmethod
    def from_draws(
        cls, values: np.ndarray, draws: np.ndarray, method: str, df: Any, inflation: Any = 1.0
    ) -> Estimates:
        """`draws` has a row for each draw, with NaN for a group that the draw lacks.

        Placebo draws are taken about their true value, zero, so that bias counts too.
        """
        known = ~np.isnan(draws)
        count, deviations = known.sum(axis=0), np.where(known, draws, 0.0)
        scale = np.where(count > 1, inflation, 0.0)
        if method != "placebo":
            deviations = (deviations - deviations.sum(axis=0) / np.maximum(count, 1)) * known
            count = count - 1
        deviations = deviations * np.sqrt(scale / np.maximum(count, 1))
        return cls.from_influence(values, deviations, df, method)

    @classmethod
    def joined(cls, parts: Sequence[Estimates]) -> Estimates:
        """The groups of all the parts. Those of one method must share their clusters or draws."""
        methods = tuple(method for part in parts for method in part.methods)
        n_rows = max(len(part.deviations) for part in parts)
        padded = [np.pad(p.deviations, [(0, n_rows - len(p.deviations)), (0, 0)]) for p in parts]
        values, errors, df = np.hstack([[p.values, p.std_errors, p.df] for p in parts])
        return cls(values, errors, df, methods, np.hstack(padded))

    def take(self, groups: np.ndarray) -> Estimates:
        methods = tuple(np.array(self.methods)[groups].tolist())
        by_group = self.values[groups], self.std_errors[groups], self.df[groups]
        return Estimates(*by_group, methods, self.deviations[:, groups])

    @property
    def has_error(self) -> np.ndarray:
        return (self.std_errors > 0) & ~np.isnan(self.values)

    def table(self, alpha: float, uniform: bool = False, seed: int = 0) -> pd.DataFrame:
        """With `uniform`, the intervals cover all the groups at once."""
        check_level(alpha)
        if uniform and self.has_error.sum() > 1:
            largest = self.take(self.has_error)._largest_of_normals(seed)
            simulated = two_sided_pvalue(np.quantile(largest, 1 - alpha))
            alpha = float(np.clip(simulated, alpha / self.has_error.sum(), alpha))
        errors = np.where(self.has_error, self.std_errors, np.nan)
        margin = self._for_each(critical_value, alpha) * errors
        columns = {"estimate": self.values, "std_error": errors}
        columns["p_value"] = self._for_each(two_sided_pvalue, self.values / errors)
        columns |= {"conf_low": self.values - margin, "conf_high": self.values + margin}
        return pd.DataFrame(columns)

    def joint_test(self, name: str, seed: int, wald: bool = True, **words: Any) -> HypothesisTest:
        """That all the values are zero. Every group must have an error.

        It is a Wald test if `wald` allows and the covariance can be inverted with some precision.
        Else it tests the largest t statistic, and rejects when the uniform band excludes zero.
        """
        t, df = self.values / self.std_errors, float(self.df.min())
        if wald and df >= _DF_FOR_WALD * len(t) and len(set(self.methods)) == 1:
            sizes, vectors = np.linalg.eigh(self._correlation())
            kept = sizes > 1e-10 * sizes[-1]
            statistic, rank = float(((t @ vectors)[kept] ** 2 / sizes[kept]).sum()), int(kept.sum())
            if np.isinf(df):
                return chi2_test(name, statistic, rank, **words)
            left = df - rank + 1  # Hotelling's T-squared
            return f_test(name, statistic * left / (df * rank), rank, left, **words)
        least = float(self._for_each(two_sided_pvalue, t).min())
        simulated = np.mean(self._largest_of_normals(seed) >= critical_value(least))
        pvalue = float(np.clip(simulated, least, least * len(t)))
        return HypothesisTest(
            name=name,
            statistic=float(np.abs(t).max()),
            pvalue=pvalue,
            df=None if np.isinf(df) else df,
            distribution=f"the largest of {len(t)} draws from t",
            **words,
        )

    def _for_each(self, function: Any, argument: Any) -> np.ndarray:
        """A function of Student's t, or of the normal where `df` is infinite."""
        normal = np.isinf(self.df)
        student = function(argument, np.where(normal, 1, self.df))
        return np.where(normal, function(argument), student)

    def _correlation(self) -> np.ndarray:
        """Groups under different methods count as independent, which can only widen a band."""
        scaled = self.deviations / np.linalg.norm(self.deviations, axis=0)
        methods = np.array(self.methods)
        return scaled.T @ scaled * (methods[:, None] == methods)

    def _largest_of_normals(self, seed: int) -> np.ndarray:
        """Draws of the largest |z|: a bootstrap with normal multipliers has just this law."""
        sizes, vectors = np.linalg.eigh(self._correlation())
        root = vectors * np.sqrt(sizes.clip(0)) @ vectors.T
        normals = np.random.default_rng(seed).normal(size=(_MULTIPLIER_DRAWS, len(root)))
        return np.abs(normals @ root).max(axis=1)
