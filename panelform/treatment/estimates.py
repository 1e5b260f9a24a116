"""Mean effects of groups of treated cells, with their sampling errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelform.errors import check_level
from panelform.inference.distributions import critical_value, two_sided_pvalue


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each field has an entry for each group."""

    values: np.ndarray
    std_errors: np.ndarray
    df: np.ndarray  # of the t tests
    methods: tuple[str, ...]

    def table(self, alpha: float) -> pd.DataFrame:
        check_level(alpha)
        errors = np.where(self.std_errors > 0, self.std_errors, np.nan)
        margin = critical_value(alpha, self.df) * errors
        columns = {"estimate": self.values, "std_error": errors}
        columns["p_value"] = two_sided_pvalue(self.values / errors, self.df)
        columns |= {"conf_low": self.values - margin, "conf_high": self.values + margin}
        return pd.DataFrame(columns)
