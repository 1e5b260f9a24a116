"""The outcome of a statistical test."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import check_level
from panelform.inference.distributions import (
    chi2_pvalue,
    critical_value,
    f_pvalue,
    two_sided_pvalue,
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HypothesisTest:
    """The outcome of a statistical test. Print it to read it.

    Attributes
    ----------
    name : str
        The test's name.
    statistic, pvalue : float
        The test statistic and its p-value.
    df : float, (float, float) or None
        The degrees of freedom: a pair for an F statistic, and None for a normal one.
    distribution : str
        "chi2", "F", "t", "normal", or how else the p-value was found.
    null : str
        The null hypothesis, in words.
    rejection : str
        What a rejection means.
    notes : tuple of str
        What else a reader should know.
    """

    name: str
    statistic: float
    pvalue: float
    df: float | tuple[float, float] | None
    distribution: str
    null: str
    rejection: str = ""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        df = "" if self.df is None else f"({', '.join(f'{d:g}' for d in np.ravel(self.df))})"
        lines = [
            f"Statistic: {self.statistic:.5g}, against {self.distribution}{df}; "
            f"p-value: {self.pvalue:.4g}",
            f"Null: {self.null}",
            *([f"A rejection means: {self.rejection}"] if self.rejection else []),
            *(f"Note: {note}" for note in self.notes),
        ]
        wrapped = (textwrap.fill(line, 88, subsequent_indent="  ") for line in lines)
        return "\n".join([self.name, *wrapped])

    def summary(self) -> str:
        """The test as text."""
        return repr(self)

    def to_dict(self) -> dict[str, Any]:
        """The test's attributes, by name."""
        keys = ("name", "statistic", "pvalue", "df", "distribution", "null", "rejection", "notes")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WaldTest(HypothesisTest):
    """A joint test of restrictions, with statsmodels' names too.

    Attributes
    ----------
    df_num : int
        The number of independent restrictions.
    df_denom : float or None
        The denominator's degrees of freedom, for an F statistic.
    """

    df_num: int
    df_denom: float | None

    @property
    def fvalue(self) -> float:
        """The statistic in its F form: chi-squared over the number of restrictions."""
        return self.statistic if self.distribution == "F" else self.statistic / self.df_num


@dataclass(frozen=True, repr=False, eq=False)
class Contrasts:
    """Functions of the coefficients, each tested on its own, with statsmodels' names.

    Attributes
    ----------
    labels : tuple of str
        Each function, as typed.
    effect, sd : ndarray
        Their values and standard errors.
    targets : ndarray
        Their values under the null.
    df : float, ndarray or None
        The degrees of freedom; None for normal tests.
    """

    labels: tuple[str, ...]
    effect: np.ndarray
    sd: np.ndarray
    targets: np.ndarray
    df: Any

    @property
    def tvalue(self) -> np.ndarray:
        """Each function's distance from its target, in standard errors."""
        return (self.effect - self.targets) / self.sd

    @property
    def statistic(self) -> Any:
        """`tvalue`, as a plain number when there is one function."""
        return float(self.tvalue[0]) if len(self.labels) == 1 else self.tvalue

    @property
    def pvalue(self) -> Any:
        """The two-sided p-values, as a plain number when there is one function."""
        pvalues = two_sided_pvalue(self.tvalue, self.df)
        return float(pvalues[0]) if len(self.labels) == 1 else pvalues

    @property
    def null(self) -> str:
        """The null hypotheses, as text."""
        pairs = zip(self.labels, self.targets, strict=True)
        return ", ".join(f"{label} = {target:g}" for label, target in pairs)

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """A row with each function's lower and upper bound, at the level 1 - `alpha`."""
        check_level(alpha)
        margin = critical_value(alpha, self.df) * self.sd
        return np.column_stack([self.effect - margin, self.effect + margin])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each function, with the columns of `Result.tidy`."""
        low, high = self.conf_int(alpha).T
        columns = {"estimate": self.effect, "std_error": self.sd, "statistic": self.tvalue}
        columns |= {"p_value": self.pvalue, "conf_low": low, "conf_high": high}
        return pd.DataFrame(columns, index=pd.Index(self.labels, name="term"))

    def summary(self) -> str:
        """The tests as text."""
        return repr(self)

    def __repr__(self) -> str:
        table = self.summary_frame().rename_axis(None).to_string(float_format="{:.5g}".format)
        heading = "Nulls, each on its own" if len(self.labels) > 1 else "Null"
        return f"{heading}: {self.null}\n{table}"


def chi2_test(name: str, statistic: float, df: int, **words: Any) -> HypothesisTest:
    return _test(name, statistic, chi2_pvalue(statistic, df), int(df), "chi2", words)


def f_test(name: str, statistic: float, df_num: int, df_denom: Any, **words: Any) -> HypothesisTest:
    pvalue = f_pvalue(statistic, df_num, df_denom)
    return _test(name, statistic, pvalue, (int(df_num), df_denom), "F", words)


def normal_test(name: str, statistic: float, *, two_sided: bool, **words: Any) -> HypothesisTest:
    """One-sided tests reject for large values."""
    pvalue = two_sided_pvalue(statistic) if two_sided else upper_tail(statistic)
    name = name if two_sided else f"{name}, one-sided"
    return _test(name, statistic, pvalue, None, "normal", words)


def upper_tail(statistic: float) -> float:
    from scipy import special

    return float(special.ndtr(-statistic))


def _test(
    name: str, statistic: float, pvalue: Any, df: Any, distribution: str, words: dict[str, Any]
) -> HypothesisTest:
    return HypothesisTest(
        name=name,
        statistic=float(statistic),
        pvalue=float(pvalue),
        df=df,
        distribution=distribution,
        **words,
    )
