"""`plm` and `update`, and the one way in which every estimator of the layer is fitted."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import panelform.compat.native as native
from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm import translation
from panelform.compat.plm.conversions import conversions
from panelform.compat.plm.grammar import PlmFormula, read_formula, updated
from panelform.compat.plm.index import Indexed, read_index
from panelform.compat.plm.notes import FIRST_COLUMNS, formula_notes, with_notes
from panelform.compat.plm.translation import FitCall
from panelform.errors import DataError, ModelError, PanelformError, PanelformWarning, warn


@r_arguments
def plm(
    formula: str,
    data: Any,
    subset: Any = None,
    weights: Any = None,
    na_action: str | None = None,
    effect: str = "individual",
    model: str = "within",
    random_method: str | None = None,
    random_models: Any = None,
    random_dfcor: Any = None,
    inst_method: str = "bvk",
    index: Any = None,
) -> Any:
    """Fit a linear panel model with plm's arguments and defaults.

    Parameters
    ----------
    formula : str
        `outcome ~ terms | instruments`.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    weights : str or array, optional
        A column's name, or a weight for each row.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    effect : str
        "individual", "time", "twoways" or "nested".
    model : str
        "within", "random", "ht", "between", "pooling" or "fd".
    random_method : str, optional
        "swar", "walhus", "amemiya", "nerlove" or "ht".
    random_models : list of str, optional
        The fits whose residuals give the variance components.
    random_dfcor : int, optional
        Their degrees-of-freedom correction, from 0 to 3.
    inst_method : str
        "bvk", "baltagi", "am" or "bms".
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Result
        The fit.

    References
    ----------
    Croissant and Millo (2008), Panel data econometrics in R: the plm package, Journal of
    Statistical Software 27(2).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld", model="random")
    >>> print(fit.params["value"].round(4))
    0.1098
    """
    arguments, indexed = dict(locals()), read_index(data, index)
    # `.` takes in the index columns as dummies, as in R, but for those that the model removes.
    removed = {"within": {"time": [1], "twoways": [0, 1]}.get(str(effect), [0]), "fd": [0]}
    gone = [indexed.names[place] for place in removed.get(str(model), [])]
    dot = [name for name in indexed.frame.columns if name not in gone]
    parsed = read_formula(formula, dot, indexed.names)
    random = translation.Random(random_method, random_models, random_dfcor)
    call = translation.plm(parsed, indexed.names, model, effect, random, inst_method, weights)
    return fit_as_plm(plm, arguments, indexed, parsed, call)


@r_arguments
def update(x: Any, formula: str | None = None, **changes: Any) -> Any:
    """Fit again with a changed formula or other arguments.

    Parameters
    ----------
    x : Result
        A fit.
    formula : str, optional
        The change, as in ". ~ . - x".
    **changes
        Other arguments of `plm`.

    Returns
    -------
    Result
        The fit.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> plm.update(fit, ". ~ . - capital").params.index.tolist()
    ['value']
    """
    return check_fit(x, "update").update(formula, **changes)


def check_fit(x: Any, function: str) -> Any:
    if not isinstance(x, native.Result):
        raise ModelError(f"{function}() takes a fit, as from plm(); received {type(x).__name__}.")
    return x


def linear_view(x: Any, function: str, *models: str) -> Any:
    """The fit's `as_in_plm`, if it is one of plm's `models`."""
    view = getattr(check_fit(x, function), "as_in_plm", None)
    model = x.model_name if view is None else view.model
    if view is None or (models and model not in models):
        wanted = f" with model={' or '.join(map(repr, models))}" if models else ""
        raise ModelError(f"{function}() needs a fit of plm(){wanted}; received a {model} fit.")
    return view


def fit_of(function: str, x: Any, data: Any, more: dict[str, Any], **defaults: Any) -> Any:
    """The tests take a fit, or a formula with its data and `more` of plm's arguments."""
    if isinstance(x, str):
        if data is None:
            raise ModelError(f"{function}() needs data= beside a formula.")
        return plm(x, data, **(defaults | more))
    if data is not None or more:
        name = next(iter(more), "data")
        raise ModelError(f"{function}() has no argument {name}= when it is given a fit.")
    return check_fit(x, function)


def after_fit(x: Any, data: Any, choice: Any) -> tuple[Any, Any]:
    """After a fit R takes no data, so that text in its place, as in pcdtest(fit, "lm"), chooses."""
    return (None, data) if isinstance(data, str) and not isinstance(x, str) else (data, choice)


def quietly(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a step whose warnings are about results that the caller never sees."""

    def quiet(*values: Any, **named: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=PanelformWarning):
            return function(*values, **named)

    return quiet


def as_one_series(y: np.ndarray, x: np.ndarray) -> Any:
    """Least squares on the rows as they stand, for a test that lags them whatever their unit."""
    frame = pd.DataFrame(x).add_prefix("x").assign(y=y, unit=1, row=np.arange(len(y)))
    return quietly(native.fit)("y ~ . - 1", frame, index=("unit", "row"), ssc="plm")


def n_cells(index: pd.DataFrame) -> int:
    """The rows of a balanced panel with these units and periods."""
    return index.iloc[:, 0].nunique() * index.iloc[:, 1].nunique()


def made_by_plm(x: Any) -> bool:
    return getattr(x.call.refit, "function", None) is plm


def fit_as_plm(
    function: Callable[..., Any],
    arguments: dict[str, Any],
    indexed: Indexed,
    formula: PlmFormula,
    call: FitCall,
) -> Any:
    """Run the `call` that translates `function(**arguments)`, and make `update` speak R's."""
    choose("na_action", arguments["na_action"], ("na.omit", "na.exclude"))
    subset, frame = arguments["subset"], indexed.frame
    context = conversions(f"{call.formula} {subset if isinstance(subset, str) else ''}", indexed)
    keywords = {"index": (indexed.unit, indexed.time), "subset": subset, "context": context}
    try:
        result = native.fit(call.formula, frame, **keywords, **call.keywords)
    except DataError as error:
        about_index = repr(indexed.unit) in str(error) or repr(indexed.time) in str(error)
        if arguments["index"] is None and about_index and frame.index.nlevels == 1:
            raise DataError(f"{error} {FIRST_COLUMNS}") from None
        raise
    logicals, labels = ([c for c, x in frame.dtypes.items() if x.kind == kind] for kind in "bO")
    result = with_notes(result, formula_notes(formula, call, logicals, labels))
    if isinstance(arguments["data"], pd.DataFrame):  # columns later replaced stay as they are now
        arguments = arguments | {"data": arguments["data"].copy(deep=False)}
    refit = _Refit(function, arguments, formula, result.call)
    return replace(result, call=replace(result.call, refit=refit))


@dataclass(frozen=True)
class _Refit:
    """Arguments that only `pf.fit` has go to the `native` call."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    formula: PlmFormula
    native: Any

    def __call__(self, old: Any, change: str | None, data: Any, changes: dict[str, Any]) -> Any:
        if set(changes) & (set(inspect.signature(native.fit).parameters) - set(self.arguments)):
            return self.native.refit(old, change, data, changes)
        text = self.arguments["formula"] if change is None else updated(self.formula, change)
        changes = changes | {"formula": text} | ({} if data is None else {"data": data})
        new = self.function(**(self.arguments | changes))
        errors = (old.call.settings.vcov, old.call.ssc)
        has_own_errors = errors == (self.native.settings.vcov, self.native.ssc)
        if has_own_errors or "robust" in changes:
            return new
        try:
            return new.with_vcov(*errors)
        except PanelformError as error:
            warn(f"The new fit has its own errors, not those chosen by with_vcov(). {error}")
            return new
