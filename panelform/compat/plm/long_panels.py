"""`pggls`, `pmg`, `pcce`, `pvcm` and `pht`."""

from typing import Any

from panelform.compat.arguments import r_arguments
from panelform.compat.plm import translation
from panelform.compat.plm.fitting import fit_as_plm
from panelform.compat.plm.grammar import read_formula
from panelform.compat.plm.index import read_index


@r_arguments
def pggls(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    effect: str = "individual",
    model: str = "within",
    index: Any = None,
) -> Any:
    """Fit by feasible GLS with an unrestricted covariance.

    Parameters
    ----------
    formula : str
        The model, in plm's grammar.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    effect : str
        "individual" or "time".
    model : str
        "within", "pooling" or "fd".
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Result
        Its `sigma` is the errors' covariance.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pggls("log(gsp) ~ unemp", "produc")
    >>> print(fit.params["unemp"].round(4))
    0.0059
    """
    return _fit(pggls, dict(locals()))


@r_arguments
def pmg(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    model: str = "mg",
    index: Any = None,
    trend: bool = False,
) -> Any:
    """Fit by mean groups.

    Parameters
    ----------
    formula : str
        The model, in plm's grammar.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    model : str
        Plain ("mg"), demeaned by period ("dmg") or with the period means ("cmg").
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.
    trend : bool
        Whether each unit has a linear trend.

    Returns
    -------
    Result
        The fit.

    References
    ----------
    Pesaran and Smith (1995), Journal of Econometrics 68(1).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pmg("inv ~ value + capital", "grunfeld")
    >>> print(fit.params["value"].round(4))
    0.0913
    """
    return _fit(pmg, dict(locals()))


@r_arguments
def pcce(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    model: str = "mg",
    index: Any = None,
    trend: bool = False,
) -> Any:
    """Fit with common correlated effects.

    Parameters
    ----------
    formula : str
        The model, in plm's grammar.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    model : str
        Mean group ("mg") or pooled ("p").
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.
    trend : bool
        Whether each unit has a linear trend.

    Returns
    -------
    Result
        The fit.

    References
    ----------
    Pesaran (2006), Econometrica 74(4).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pcce("inv ~ value + capital", "grunfeld")
    >>> print(fit.params["value"].round(4))
    0.078
    """
    return _fit(pcce, dict(locals()))


@r_arguments
def pvcm(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    effect: str = "individual",
    model: str = "within",
    index: Any = None,
) -> Any:
    """Fit a model with variable coefficients.

    Parameters
    ----------
    formula : str
        The model, in plm's grammar.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    effect : str
        "individual" or "time".
    model : str
        Separate regressions ("within"), whose `params` is a DataFrame, or Swamy's ("random").
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Result
        The fit.

    References
    ----------
    Swamy (1970), Econometrica 38(2).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pvcm("inv ~ value + capital", "grunfeld", model="random")
    >>> print(fit.params["value"].round(4))
    0.0846
    """
    return _fit(pvcm, dict(locals()))


@r_arguments
def pht(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    model: str = "ht",
    index: Any = None,
) -> Any:
    """plm's older Hausman-Taylor call, whose second part lists the exogenous terms.

    Parameters
    ----------
    formula : str
        The model, in plm's grammar.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    model : str
        "ht", "am" or "bms".
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Result
        The fit.

    References
    ----------
    Hausman and Taylor (1981), Econometrica 49(6).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pht("lwage ~ exp + wks + ed | exp", "wages")
    >>> print(fit.params["ed"].round(4))
    1.5883
    """
    return _fit(pht, dict(locals()))


def _fit(function: Any, arguments: dict[str, Any]) -> Any:
    indexed = read_index(arguments["data"], arguments["index"])
    dot = [name for name in indexed.frame.columns if name not in indexed.names]
    formula = read_formula(arguments["formula"], dot, indexed.names)
    own = [arguments[name] for name in translation.LONG_PANELS[function.__name__].split()]
    call = getattr(translation, function.__name__)(formula, indexed.names, *own)
    return fit_as_plm(function, arguments, indexed, formula, call)
