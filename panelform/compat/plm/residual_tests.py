"""Tests for serial correlation and cross-sectional dependence.

Each takes a fit, or a formula with `data` and any other arguments of `plm`.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform import diagnostics
from panelform.compat.arguments import by_position, choose, r_arguments
from panelform.compat.plm.covariances import TYPES
from panelform.compat.plm.fitting import (
    after_fit,
    as_one_series,
    fit_of,
    linear_view,
    quietly,
)
from panelform.errors import ModelError, warn

_ALTERNATIVES = {"greater": "positive", "two.sided": "two_sided", "less": "negative"}
_LM_KINDS = {"sclm": "scaled", "bcsclm": "bias_corrected", "lm": "breusch_pagan"}


@r_arguments
def pbgtest(
    x: Any, *values: Any, order: Any = None, type: Any = None, data: Any = None, **more: Any
) -> Any:
    """The Breusch-Godfrey test for serial correlation.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    *values
        The arguments that R takes by position.
    order : int, optional
        By default the shortest unit's length.
    type : str, optional
        "Chisq" or "F".
    data : DataFrame, optional
        The panel, beside a formula.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.pbgtest(fit, order=2).statistic, 2))
    42.59
    """
    if isinstance(x, str):
        data, order, type = by_position("pbgtest", values, data=data, order=order, type=type)
    else:
        order, type = by_position("pbgtest", values, order=order, type=type)
    fit = fit_of("pbgtest", x, data, more, model="pooling")
    if order is None:
        order = int(linear_view(fit, "pbgtest").index.iloc[:, 0].value_counts().min())
    use_f = choose("type", type, ("Chisq", "F")) == "F"
    return diagnostics.breusch_godfrey(_stacked(fit), order, use_f=use_f, convention="plm")


@r_arguments
def pdwtest(
    x: Any, data: Any = None, alternative: str = "greater", exact: bool | None = None, **more: Any
) -> Any:
    """The Durbin-Watson test on the stacked residuals.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    alternative : str
        "greater", "two.sided" or "less".
    exact : bool, optional
        Whether the p-value is exact; by default on few rows.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.pdwtest(fit).statistic, 2))
    1.08
    """
    fit = fit_of("pdwtest", x, data, more, model="pooling")
    side = _ALTERNATIVES[choose("alternative", alternative, tuple(_ALTERNATIVES))]
    return diagnostics.durbin_watson(_stacked(fit), side, exact=exact, convention="plm")


@r_arguments
def pbnftest(x: Any, data: Any = None, test: str = "bnf", **more: Any) -> Any:
    """The panel Durbin-Watson statistic that allows for holes, or Baltagi and Wu's LBI.

    Parameters
    ----------
    x : Result or str
        A within or pooled fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    test : str
        "bnf" or "lbi".
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, which is near 2 without serial correlation. As in plm it has no p-value.

    References
    ----------
    Baltagi and Wu (1999), Econometric Theory 15(6).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.pbnftest(fit, test="lbi").statistic, 4))
    0.9564
    """
    data, test = after_fit(x, data, test)
    is_lbi = choose("test", test, ("bnf", "lbi")) == "lbi"
    if more.get("model") == "random":  # the statistic is then the within fit's
        more["model"] = "within"
    fit = fit_of("pbnftest", x, data, more, model="within")
    linear_view(fit, "pbnftest", "within", "pooling")
    panel, resid = fit.equation.panel, fit.equation.fit.unweighted(fit.equation.fit.resid)
    earlier, squares = panel.shifted_rows(1), resid**2
    follows, periods = earlier >= 0, pd.Series(panel.time.codes)
    firsts = (periods == periods.groupby(panel.unit.codes).transform("min")).to_numpy()
    total = np.sum((resid - resid[earlier])[follows] ** 2) + squares[~follows & ~firsts].sum()
    if is_lbi:  # each unit's first row, and the last row of each unbroken run
        total += squares[firsts].sum() + squares.sum() - squares[earlier[follows]].sum()
    return replace(
        quietly(diagnostics.durbin_watson)(fit, exact=False),
        name="Baltagi-Wu LBI test" if is_lbi else "Bhargava-Franzini-Narendranathan test",
        statistic=float(total / squares.sum()),
        pvalue=math.nan,
        distribution="2, about its value under the null",
    )


@r_arguments
def pwartest(x: Any, data: Any = None, type: str = "HC0", **more: Any) -> Any:
    """Wooldridge's test for serial correlation, on a within fit.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    type : str
        The small-sample factor: "HC0", "sss", "HC1", "HC2", "HC3" or "HC4".
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.pwartest(fit).statistic, 2))
    76.93
    """
    choose("cluster", more.pop("cluster", None), ["group"])
    fit = fit_of("pwartest", x, data, more, model="within")
    return diagnostics.wooldridge_within(fit, kind=choose("type", type, TYPES), convention="plm")


@r_arguments
def pwfdtest(x: Any, data: Any = None, h0: str = "fd", type: str = "HC0", **more: Any) -> Any:
    """Wooldridge's test for serial correlation, on first differences.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    h0 : str
        Which errors are uncorrelated: the differenced ("fd") or those in levels ("fe").
    type : str
        The small-sample factor: "HC0", "sss", "HC1", "HC2", "HC3" or "HC4".
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.pwfdtest("inv ~ value + capital", "grunfeld").statistic, 2))
    16.48
    """
    choose("cluster", more.pop("cluster", None), ["group"])
    fit = fit_of("pwfdtest", x, data, more, model="fd")
    null = "differences" if choose("h0", h0, ("fd", "fe")) == "fd" else "levels"
    kind = choose("type", type, TYPES)
    return diagnostics.wooldridge_first_difference(fit, null, kind=kind, convention="plm")


@r_arguments
def pbsytest(
    x: Any, data: Any = None, test: str = "ar", re_normal: bool | None = None, **more: Any
) -> Any:
    """Bera, Sosa-Escudero and Yoon's locally robust tests.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    test : str
        Serial correlation ("ar"), random effects ("re") or both ("j").
    re_normal : bool, optional
        False makes the "re" test two-sided.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    References
    ----------
    Bera, Sosa-Escudero and Yoon (2001), Journal of Econometrics 101(1).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.pbsytest("inv ~ value + capital", "grunfeld").statistic, 2))
    10.31
    """
    data, test = after_fit(x, data, test)
    tests = {"ar": "serial", "re": "effects", "j": "joint"}
    test = choose("test", test.lower() if isinstance(test, str) else test, tuple(tests))
    if re_normal is not None and test != "re":
        raise ModelError('re_normal= applies only with test="re".')
    fit = fit_of("pbsytest", x, data, more, model="pooling")
    linear_view(fit, "pbsytest", "pooling")
    two_sided = re_normal is not None and not re_normal
    return diagnostics.bera_sosa_escudero_yoon(
        fit, tests[test], two_sided=two_sided, convention="plm"
    )


@r_arguments
def pbltest(x: Any, data: Any = None, alternative: str = "twosided", **more: Any) -> Any:
    """Baltagi and Li's test for serial correlation, on a random-effects fit.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    alternative : str
        "twosided" or "onesided".
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    References
    ----------
    Baltagi and Li (1995), Journal of Econometrics 68(1).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld", model="random")
    >>> print(round(plm.pbltest(fit).statistic, 2))
    69.53
    """
    data, alternative = after_fit(x, data, alternative)
    fit = fit_of("pbltest", x, data, more, model="pooling")
    if not isinstance(x, str):
        linear_view(fit, "pbltest", "random")
    two_sided = choose("alternative", alternative, ("twosided", "onesided")) == "twosided"
    return diagnostics.baltagi_li(fit, two_sided=two_sided, convention="plm")


@r_arguments
def pcdtest(
    x: Any,
    data: Any = None,
    *,
    model: str | None = None,
    test: str = "cd",
    w: Any = None,
    **more: Any,
) -> Any:
    """Tests for cross-sectional dependence.

    Parameters
    ----------
    x : Result, str or Series
        A fit, a formula, or a column of a `pdata_frame`.
    data : DataFrame, optional
        The panel, beside a formula.
    model : str, optional
        Without it, a formula is fitted unit by unit.
    test : str
        "cd", "sclm", "bcsclm", "lm", or the mean correlation "rho" or "absrho".
    w : matrix, optional
        Marks the neighbours.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.pcdtest(fit).statistic, 2))
    4.66
    """
    data, test = after_fit(x, data, test)
    test = choose("test", test, ("cd", *_LM_KINDS, "rho", "absrho"))
    options: dict[str, Any] = {"neighbours": w, "separate": isinstance(x, str) and model is None}
    if options["separate"]:
        if test == "bcsclm":
            raise ModelError('pcdtest(test="bcsclm") needs model="within".')
        x = fit_of("pcdtest", x, data, more, model="pooling")
        if x.as_in_plm.index.iloc[:, 0].value_counts().min() <= len(x.names):
            warn("Some unit is too short for its own regression, so the within residuals are used.")
            x, options["separate"] = x.update(model="within"), False
    elif not isinstance(x, pd.Series):
        x = fit_of("pcdtest", x, data, more | ({} if model is None else {"model": model}))
        if hasattr(x, "as_in_plm") and x.as_in_plm.skips_transform:
            labels = pd.MultiIndex.from_frame(x.as_in_plm.index)
            x = x.as_in_plm.residuals().set_axis(labels)
    if test in _LM_KINDS:
        return diagnostics.cross_section_lm(x, _LM_KINDS[test], **options)
    found = diagnostics.pesaran_cd(x, **options)
    if test == "cd":
        return found
    mean = quietly(diagnostics.cross_section_correlation)(x, absolute=test == "absrho", **options)
    name = f"Mean {'absolute ' if test == 'absrho' else ''}correlation of two units"
    nothing = "nothing: it is a description, not a test"
    return replace(
        found, name=name, statistic=mean, pvalue=math.nan, distribution=nothing, rejection=""
    )


def _stacked(fit: Any) -> Any:
    """Where pairs of unit and period repeat, plm's sorted rows still make one series."""
    view = getattr(fit, "as_in_plm", None)
    if view is None or view.model in ("between", "fd") or not view.has_duplicates:
        return fit
    index = view.index.reset_index(drop=True)
    rows = index.sort_values(list(index.columns[:2]), kind="stable").index
    columns = view.regression().to_numpy()[rows]
    return as_one_series(columns[:, 0], columns[:, 1:])
