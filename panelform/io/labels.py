"""The text and the value labels of Stata's, SPSS's and SAS's columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def labelled(values: pd.Series, labels: Mapping[Any, str]) -> Any:
    """Categories if each value has a label of its own. Labels on only some mark a quantity.

    They are ordered where the codes are evenly spaced, so that waves 1, 2 and 4 never pass for
    consecutive periods.
    """
    if not labels:
        return values
    codes, used = pd.factorize(values, sort=True)
    names = [labels.get(value) for value in used]
    if None in names or len(set(names)) < len(names):
        return values
    return pd.Categorical.from_codes(codes, names, ordered=len(set(np.diff(used))) <= 1)


def trimmed_text(values: pd.Series) -> pd.Series:
    """These programs pad text with spaces, and write nothing for a missing value."""
    text = values.str.strip()
    return text.mask(text == "")


def whole_where_possible(values: pd.Series) -> pd.Series:
    """SAS and SPSS store ids and years as floats too."""
    is_whole = ((values.abs() < 2**53) & (values % 1 == 0)).all()
    return values.astype(np.int64) if is_whole else values
