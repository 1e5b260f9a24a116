"""A Series under a MultiIndex of unit and period, as a long table."""

from __future__ import annotations

import pandas as pd

from panelform.design import Table
from panelform.design.find_index import find_index


def long_table(series: pd.Series) -> pd.DataFrame:
    """The columns unit, period and series. The first two levels are told apart as in a fit."""
    names = [f"{name}" for name in series.index.names[:2]]
    if names[0] == names[1]:
        names = ["first", "second"]
    keys = series.index.set_names([*names, *[None] * (series.index.nlevels - 2)])
    table = Table(pd.DataFrame(index=keys.droplevel(list(range(2, keys.nlevels)))))
    index = find_index(table, None, ())
    unit, period = (table.column(str(name)) for name in (index.unit, index.time))
    return pd.DataFrame({"unit": unit, "period": period, "series": series.array})
