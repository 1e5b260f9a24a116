"""Results in maketables' plug-in format."""

from __future__ import annotations

from typing import Any

import pandas as pd

from panelform.results import table_rows
from panelform.results.comparison import named_results

_STATS = {
    "N": "nobs",
    "se_type": "errors",
    "adj_r2_within": "rsquared_adj",
    "pseudo_r2": "prsquared",
    "r2_between": "rsquared_between",
    "ll": "llf",
    "n_entities": "units",
}


def for_maketables(results: Any) -> list[Any]:
    """Wrap results so that ``maketables.ETable`` also shows their fixed effects.

    maketables takes the results themselves for statsmodels', which have no such effects.

    Parameters
    ----------
    results : Result, list or dict
        One result or several.

    Returns
    -------
    list
        One view for each result, to pass to ``maketables.ETable``.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> [view.__maketables_fixef_string__ for view in pf.for_maketables(result)]
    ['firm']
    """
    return [_View(result) for _, result in named_results(results)]


class _View:
    def __init__(self, result: Any) -> None:
        self._result = result
        self.__maketables_depvar__ = result.model.endog_names
        self.__maketables_fixef_string__ = "+".join(table_rows.effects(result)) or None

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = table_rows.estimates(self._result, 0.05)
        table = table.rename(columns={"estimate": "b", "low": "ci95l", "high": "ci95u"})
        narrow = table_rows.estimates(self._result, 0.1)
        return table.assign(ci90l=narrow["low"], ci90u=narrow["high"])

    def __maketables_stat__(self, key: str) -> Any:
        if key == "adj_r2":
            return table_rows.adjusted_rsquared(self._result)
        if key == "adj_r2_within" and not table_rows.effects(self._result):
            return None
        if key in ("r2", "r2_within"):
            return table_rows.usual_rsquared(self._result, within=key != "r2")
        return table_rows.statistic(self._result, _STATS.get(key, key))
