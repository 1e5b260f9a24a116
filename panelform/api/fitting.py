"""`fit` and `explain`: parse, route, plan, build the design, fit."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from panelform.api import registry
from panelform.api.arguments import SETTING_NAMES, columns_named, model_options, other_columns
from panelform.api.explanation import Explanation, build_explanation
from panelform.api.loading import is_partitioned, lasting_origin, load
from panelform.api.option_help import lists_options
from panelform.api.same_rows import carried_to
from panelform.api.several import named_calls, single_formulas
from panelform.design import Design, Source, Table, build_design
from panelform.errors import DataError, ModelError, PanelformError
from panelform.estimation.model import INDEX_NEEDS, Plan
from panelform.formula import Formula, parse, update_formula
from panelform.inference.vcov import parse_vcov
from panelform.results import Call, Result, Settings
from panelform.results.several import Results


@lists_options
def fit(
    formula: str,
    data: Any,
    model: str | None = None,
    *,
    index: Any = None,
    vcov: Any = None,
    ssc: str | None = None,
    weights: Any = None,
    subset: Any = None,
    periods: str = "calendar",
    coding: str | None = None,
    context: Mapping[str, Any] | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    split: str | None = None,
    **options: Any,
) -> Any:
    """Fit a panel model from an R-style formula.

    Parameters
    ----------
    formula : str
        ``outcome ~ terms | effects``, such as ``"y ~ x1 + log(x2) | id + t"``. After the bar go
        the fixed effects, and at most one of the keywords ``within``, ``fd``, ``between``, ``re``,
        ``cre`` and ``pooled``. Instruments go in brackets: ``"y ~ [x ~ z] + w | id"``.
    data : DataFrame, path or str
        A pandas, polars or Arrow frame, a file's path, or a bundled data set's name. It is never
        changed. Linear and IV fits also take a Dask frame, and never gather its rows.
    model : str, optional
        A name from `list_models`. By default the formula and the options choose; `explain` says
        which and why.
    index : str or (str, str), optional
        The columns of the unit and the period. By default they are looked for when needed.
    vcov : str or covariance object, optional
        The standard errors: ``"classical"``, ``"robust"``, ``"cluster"`` (by unit), clusters such
        as ``"~state + year"``, or an object such as ``pf.DriscollKraay(lags=2)``. Each model has
        its own default.
    ssc : {"fixest", "stata", "plm", "linearmodels", "none"}, optional
        Whose small-sample corrections to follow.
    weights : str or array, optional
        A column's name, or a value for each row.
    subset : str or array, optional
        The rows to use: a column's name, a condition such as ``"year > 1940"``, or True or False
        for each row. Lags still see the other rows.
    periods : {"calendar", "observed", "rows", "plm"}, default "calendar"
        What one step of a lag is: the calendar's own step, the next period found in the data, the
        unit's next row, or plm's mix of these.
    coding : {"R", "plm"}, optional
        Make the terms' columns as R does: text in the alphabet's order and always as dummies, dates
        as numbers, polynomials for ordered categories, R's cells in products of factors, labels
        as a binary outcome, every other column for a dot, and vectors in `context` matched by
        place. "plm" also makes the index columns factors.
    context : dict, optional
        Functions and constants that the formula may use, by name.
    seed : int or None, default 0
        For folds, learners and resampling. None draws a seed and records it in the result.
    n_jobs : int, optional
        Worker processes; -1 is every core. By default they start only for long work. The numbers
        do not depend on it.
    progress : bool, optional
        Whether to draw a progress bar. By default only for long work.
    split : str, optional
        A column: the model is fitted once for each of its values.
    **options
        The model's own options, listed under Notes.

    Returns
    -------
    Result
        The model's subclass of `Result`. Print it for the summary. With `split`, several outcomes
        (``c(y1, y2) ~ x``) or stepwise terms (``y ~ x + csw(a, b)``), a dict of results by name,
        which prints as a table and goes straight into `table`.

    Raises
    ------
    FormulaError
        If the formula cannot be read.
    DataError
        If the data cannot support the fit.
    ModelError
        If the model cannot honour a part of the call. Nothing is ignored in silence.

    See Also
    --------
    explain : What a call would estimate, and under which assumptions.
    table : Several results side by side.

    Notes
    -----
    The models and their options:

    ```text
    {options of each model}
    ```

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm + year", "grunfeld", vcov="cluster")
    >>> result.params.round(3).to_dict()
    {'value': 0.118, 'capital': 0.358}
    >>> pf.fit("inv ~ value + capital | re", "grunfeld", random_method="amemiya").nobs
    200
    """
    if data is None:
        raise DataError("fit() needs data: a DataFrame, a path or a bundled data set's name.")
    settings = Settings(
        index, vcov, ssc, weights, subset, periods, context, seed, n_jobs, progress, coding
    )
    split, options = _split_or_option(split, model, options)
    formulas = [parse(text) for text in single_formulas(formula, settings)]
    opened = _open(data, formulas, settings, split)
    if split is None and len(formulas) == 1:
        return _fit(_prepare(formulas[0], opened, model, settings, options))
    return _fit_several(formulas, opened, model, settings, options, split)


def explain(formula: str, data: Any = None, model: str | None = None, **same: Any) -> Explanation:
    """Say what `fit` would do with the same arguments, and why. Nothing is fitted.

    Parameters
    ----------
    formula : str
        As for `fit`.
    data : DataFrame, path or str, optional
        With data, the index, the regressors and the rows that would be dropped are shown too.
    model : str, optional
        As for `fit`.
    **same
        Any other argument of `fit`.

    Returns
    -------
    Explanation
        Print it for the model and the reason for it, the equation, the transform, the standard
        errors, the assumptions, and the call that makes the same fit in R.

    Examples
    --------
    >>> import panelform as pf
    >>> plan = pf.explain("inv ~ value + capital | firm", "grunfeld")
    >>> plan.model_name, plan.reason
    ('linear', 'the call has no instruments and no learner')
    """
    if isinstance(formula, Result):
        raise ModelError("explain() takes what fit() takes: pass result.formula and the data.")
    settings = Settings(**{name: same.pop(name) for name in SETTING_NAMES if name in same})
    split, options = _split_or_option(same.pop("split", None), model, same)
    first, *others = map(parse, single_formulas(formula, settings))
    if others or split is not None:
        raise ModelError(f"explain() takes one fit at a time, as in {first.text!r} without split=.")
    opened = None if data is None else _open(data, [first], settings)
    request = _prepare(first, opened, model, settings, options)
    design = None if data is None or request.is_partitioned else _design(request)
    return build_explanation(request.formula, request.route, request.plan, request.call, design)


def _split_or_option(
    split: Any, model: str | None, options: dict[str, Any]
) -> tuple[str | None, dict[str, Any]]:
    """A model from outside may have an option of its own called `split`, which comes first."""
    if split is not None and model and "split" in registry.get_model(model).option_names:
        return None, options | {"split": split}
    return split, options


@dataclass(frozen=True)
class _Request:
    """A call that has passed every check which needs no rows."""

    formula: Formula
    source: Source | None  # None when `explain` is given no data
    route: registry.Route
    call: Call
    plan: Plan
    is_partitioned: bool  # whether the data is a Dask frame, of which `source` holds a sample

    @property
    def lags_periods_alone(self) -> bool:
        """Whether the covariance lags one value a period, for which it needs no unit."""
        vcov = self.call.vcov
        return vcov.index == "order" and (vcov.by_period or self.plan.by_period)

    @property
    def index_need(self) -> str:
        """How much of the index each row must have, in the words of `Plan.index`."""
        for_errors = "none" if self.lags_periods_alone else self.call.vcov.index
        return max(self.plan.index, for_errors, key=INDEX_NEEDS.index)


@dataclass(frozen=True)
class _Opened:
    table: Table
    usual_index: tuple[str, ...]  # as a bundled data set or a Stata file records it
    origin: Any  # what a refit loads

    def source(self, formula: Formula, settings: Settings) -> Source:
        return Source(
            self.table,
            formula,
            index=settings.index,
            usual_index=self.usual_index,
            periods=settings.periods,
            context=settings.context,
            coding=settings.coding,
        )


def _open(
    data: Any, formulas: list[Formula], settings: Settings, split: str | None = None
) -> _Opened:
    """The data as a table. Of a file, only the columns that the call may need are read."""
    wanted = columns_named(settings, split).union(*(formula.columns for formula in formulas))
    has_dot = any(formula.has_dot for formula in formulas)
    n_plain_effects = min(sum(len(e.parts) == 1 for e in formula.effects) for formula in formulas)
    names_index = settings.index is not None or bool(formulas[0].index) or n_plain_effects >= 2
    if is_partitioned(data):
        if settings.coding is not None:
            raise ModelError("coding= is not offered for a Dask frame. Code the columns first.")
        from panelform.partitioned import outline_of

        sample = outline_of(data, formulas, settings, None if has_dot else wanted, split)
        return _Opened(*sample, origin=data)
    table, usual_index = load(data, None if has_dot else wanted, likely_index=not names_index)
    return _Opened(table, usual_index, lasting_origin(data, table))


def _prepare(
    formula: Formula,
    opened: _Opened | None,
    model: str | None,
    settings: Settings,
    options: dict[str, Any],
) -> _Request:
    """Choose the model, and have it plan the fit."""
    source = None if opened is None else opened.source(formula, settings)
    if source is not None:
        settings = replace(settings, context=source.context or None)
        if formula.has_dot:
            formula = parse(formula.text, other_columns(formula, source, settings))

    removes_unit_effect = registry.UnitEffectCheck(formula, source, settings.index)
    route = registry.route(formula, model, options, removes_unit_effect)
    call = Call(
        model=route.model.name,
        options=model_options(route.model, options),
        given_options=options,
        settings=settings,
        vcov=settings.vcov or parse_vcov(route.model.default_vcov),
        seed=secrets.randbits(32) if settings.seed is None else int(settings.seed),
        removes_unit_effect=removes_unit_effect,
        refit=_Refit(opened and opened.origin, model),
    )
    plan = route.model.plan_for(formula, call)
    return _Request(formula, source, route, call, plan, is_partitioned(opened and opened.origin))


def _fit(request: _Request) -> Result:
    if request.source is not None and request.is_partitioned:
        from panelform.partitioned import fit_partitions

        return fit_partitions(request.formula, request.source, request.call, request.index_need)
    try:
        result = request.route.model.fit(_design(request), request.call)
    except MemoryError:  # most large work is refused sooner, by its estimated cost
        raise DataError(
            f"The fit of {request.formula.text!r} ran out of memory. Absorb many-level factors "
            "after the bar, use fewer terms or rows, or pass a Dask frame."
        ) from None
    if not isinstance(result, Result):
        raise ModelError(f"The {request.call.model} model returned {result!r}, not a pf.Result.")
    return result


def _design(request: _Request) -> Design:
    """The arrays, on the rows that have all that the model and its covariance need."""
    source, call, need = request.source, request.call, request.index_need
    assert source is not None
    if need == "order":
        source.note_time_order()
    groups = [source.calendar.time] if request.lags_periods_alone else []
    if need != "none" or request.formula.keyword == "within":
        groups.append(source.unit)
    if need in ("cells", "order"):
        groups.append(source.time)
    groups += [source.table.group(name) for name in (*call.vcov.columns, *request.plan.columns)]
    weights, subset = call.settings.weights, call.settings.subset
    is_binary = call.model in ("logit", "probit")
    return build_design(
        request.formula, source, groups=groups, weights=weights, subset=subset, is_binary=is_binary
    )


def _fit_several(
    formulas: list[Formula],
    opened: _Opened,
    model: str | None,
    settings: Settings,
    options: dict[str, Any],
    split: str | None,
) -> Results:
    """The fits share one table, on which a column that several use is absorbed once."""
    results, source = Results(), opened.source(formulas[0], settings)
    opened.table.shared_work = {}
    try:
        for name, formula, own in named_calls(formulas, source, settings, split):
            try:
                results[name] = _fit(_prepare(formula, opened, model, own, options))
            except PanelformError as error:
                raise type(error)(f"In the fit {name}, {formula.text!r}: {error}") from None
    finally:
        opened.table.shared_work = None
    return results


@dataclass(frozen=True)
class _Refit:
    """What `Result.update` runs: the old call, with some changes."""

    data: Any
    model: str | None

    def __call__(self, old: Result, change: str | None, data: Any, changes: dict[str, Any]) -> Any:
        text = old.formula if change is None else update_formula(old.design.formula, change)
        arguments = vars(old.call.settings) | dict(old.call.given_options)
        if data is None:
            data = self.data
        else:
            data, carried = carried_to(data, old.design.source, arguments, changes)
            arguments |= carried
        arguments |= {"model": self.model, "seed": old.seed, **changes}
        return fit(text, data, **arguments)
