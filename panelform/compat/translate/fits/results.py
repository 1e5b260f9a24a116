"""What scripts do with a fit: take its numbers, predict from it, and print it."""

from collections.abc import Callable
from typing import Any

from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.scope import Handler, Scope, attempt, laid_out
from panelform.compat.translate.core.values import (
    RUNTIME,
    Computed,
    Covariance,
    Data,
    Fit,
    Items,
    NotFollowed,
    cannot,
    is_call,
    spelt,
)
from panelform.compat.translate.data import aggregating, frames
from panelform.compat.translate.data.shapes import Ran
from panelform.compat.translate.fits import covariances, did, fit_members
from panelform.compat.translate.fits.covariances import fit_of
from panelform.compat.translate.fits.fit_members import is_linear, member, taken
from panelform.compat.translate.output import table_files
from panelform.formula import parse
from panelform.rtext.tree import Call, Name, Operation

_ALL_R2 = ("cor2", "r2", "ar2", "pr2", "apr2", "wr2", "war2")


def show(value: Any, scope: Scope, is_asked: bool = False) -> None:
    """Write the line that prints a value, as R does for a statement that assigns nothing."""
    script = scope.script
    if isinstance(value, Items) and value.values and all(isinstance(x, Fit) for x in value.values):
        script.write(laid_out(value), role="shown fit")
    elif isinstance(value, Items) and _are_named_numbers(value):  # as fitstat() gives
        _show_by_name(value, scope)
    elif isinstance(value, Items):
        for item in value.values:
            with scope.apart():
                show(scope.known(item, "?"), scope, is_asked)
    elif isinstance(value, Computed) and value.kind == "plot":
        if not value.code.isidentifier():
            script.write(value.code)
    elif isinstance(value, RUNTIME):
        value = table_files.diverted(fit_members.as_own(value), scope)
        is_fit = isinstance(value, Fit) or getattr(value, "kind", "") == "fits"
        whole = Computed(Code(f"{value.code}.to_string(max_rows=100)"))
        shown = whole if _is_wide(value, scope) else value
        script.write(
            value.code if is_fit else laid_out(shown, 93), role="shown fit" if is_fit else "shown"
        )
        for label, name in _own_tests(value).items():
            script.write(called("print", f"{label}, as in R:", taken(value, name)))
        if did.has_average(value):
            script.write(f"{value.code}.attrs", role="shown")
    elif isinstance(value, tuple) and value and is_asked:
        script.write(source(spelt(value)), role="shown")
    elif isinstance(value, Name) and script.blocked_by:
        raise NotFollowed(f"Cannot translate {value}.")


def _own_tests(value: Any) -> dict[str, str]:
    """Those in R's summary that can reach another verdict than the ones in ours."""
    if not (isinstance(value, Fit) and value.is_summary and value.code.isidentifier()):
        return {}
    line = value.line
    errors = str(line.options.get("vcov"))
    if line.package == "lm_robust" and errors.startswith("pf.CR2"):
        return {"F test of all slopes": "f"}
    if line.package == "fixest" and errors not in ("None", "classical"):
        n_endogenous = len(parse(line.formula).endogenous)
        first_stage = {"First-stage F": "ivf1"} if n_endogenous == 1 else {}
        return first_stage | {"Wu-Hausman": "wh"} if n_endogenous else {}
    return {}


def _are_named_numbers(items: Items) -> bool:
    return all(items.names) and all(
        _are_named_numbers(x) if isinstance(x, Items) else getattr(x, "kind", "") == "number"
        for x in items.values
    )


def _show_by_name(items: Items, scope: Scope, *outer: Any) -> None:
    for name, item in zip(items.names, items.values, strict=True):
        if isinstance(item, Items):
            _show_by_name(item, scope, *outer, name)
        else:
            scope.script.write(called("print", " ".join([*outer, str(name)]), item.code))


def _is_wide(value: Any, scope: Scope) -> bool:
    """Whether it may be a frame of estimates, of which pandas would hide the middle columns."""
    if isinstance(value, Data):
        return scope.script.has_fit and not value.steps
    return getattr(value, "kind", "") == "effects"


def of_one_fit(
    formals: str, write: Callable[[Fit, Arguments], str], kind: str = "shown"
) -> Handler:
    """The handler of a function of one fit."""

    def handler(node: Call, scope: Scope) -> Computed:
        arguments = Arguments(node, formals, scope)
        code = write(fit_of(arguments, formals.split()[0]), arguments)
        arguments.finish()
        return Computed(Code(code), kind)

    return handler


def _fit_with_errors(arguments: Arguments, name: str) -> Fit:
    return covariances.with_fixest_errors(fit_of(arguments, name), arguments)


def _accessor(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "object vcov cluster ssc se ... agg", scope)
    fit = _fit_with_errors(arguments, "object")
    agg = fit_members.aggregation(arguments)
    arguments.finish()
    return member(fit, node.name, node, agg)


def _aggregate(node: Call, scope: Scope) -> Any:
    """fixest has a method of its own, for sunab()."""
    first = node.values[0] if node.values else None
    fit = scope.find(first.name) if isinstance(first, Name) else None
    if not isinstance(fit, Fit):
        return aggregating.HANDLERS["aggregate"](node, scope)
    if fit.line.package != "fixest" or fit.line.options.get("model") != "did":
        raise cannot(node, "of fits it translates for those with sunab()")
    arguments = Arguments(node, "x agg", scope)
    fit, agg = fit_of(arguments, "x"), fit_members.aggregation(arguments)
    arguments.finish()
    return Ran(taken(fit, "coeftable", agg=agg), "matrix", fit)


def _statistic(name: str) -> Handler:
    """Of several fits, AIC() and BIC() give a frame."""

    def handler(node: Call, scope: Scope) -> Any:
        fits = [scope.value(x) for x in node.values]
        if not fits or not all(isinstance(fit, Fit) for fit in fits):
            raise NotFollowed(f"Cannot translate {node.name}() of what is no fit.")
        if name in ("ll", "aic", "bic") and any(fit.line.package == "plm" for fit in fits):
            raise cannot(node, "plm's fits have no likelihood")
        if len(fits) == 1:
            return Computed(taken(fits[0], name), "number")
        columns = {"model": [*map(str, node.values)], node.name: [taken(x, name) for x in fits]}
        return Computed(called(f"{R}.data_frame", columns), "shown")

    return handler


def _per_row(node: Call, scope: Scope) -> Computed:
    arguments = Arguments(node, "object type ... na.rm model", scope)
    fit = fit_of(arguments, "model" if arguments.has("model") else "object")
    name = {"resid": "residuals", "fitted.values": "fitted"}.get(node.name, node.name)
    kinds = ("response", "deviance", "pearson", "working") if name == "residuals" else ["response"]
    kind = arguments.choice("type", kinds) if arguments.has("type") else None
    is_padded = not arguments.one("na.rm", bool, True) or fit_members.excludes_missing(fit)
    arguments.finish()
    if name not in ("residuals", "fitted") and fit.line.package != "lm":
        raise cannot(node, "it translates for a fit of lm()")
    return fit_members.per_row(fit, name, node, kind if name == "residuals" else None, is_padded)


def _square_root(node: Call, scope: Scope) -> Any:
    """sqrt(diag(V)) is the standard errors."""
    inner = node.values[0] if len(node.values) == 1 else None
    matrix = inner.values[0] if is_call(inner, "diag") and len(inner.values) == 1 else None
    value = attempt(matrix or (inner if isinstance(inner, Name) else None), scope)
    if matrix and isinstance(value, Covariance):
        return errors_of(value, scope)
    if not matrix and isinstance(value, Computed) and value.kind == "coefficients":
        return Computed(Code(f"({value.code} ** 0.5)"), "coefficients")
    return compute(node, scope)


def part(whole: Any, node: Call | Operation, scope: Scope) -> Any:
    if isinstance(whole, Covariance) and is_call(node, "["):
        return fit_members.subscript(Ran(_from_matrix(whole, "vcov", scope), "matrix"), node, scope)
    return fit_members.part(whole, node, scope)


def errors_of(matrix: Covariance, scope: Scope) -> Computed:
    return Computed(_from_matrix(matrix, "se", scope), "coefficients", _fit_behind(matrix))


def _fit_behind(matrix: Covariance) -> Fit | None:
    code = matrix.code.removesuffix(".cov_params()")
    return None if code == matrix.code else Fit(Code(code), matrix.line)


def _from_matrix(matrix: Covariance, what: str, scope: Scope) -> Code:
    """Under R's names, which only the fit knows. R's own vcov() has rows for aliased terms."""
    if fit := _fit_behind(matrix):
        is_complete = fit.code.isidentifier() and fit.line.package in ("lm", "glm")
        return taken(fit, what, complete=is_complete or None)
    held = (x for each in scope.script.scopes for x in each.names.values())
    fits = (x for value in held for x in (value.values if isinstance(value, Items) else [value]))
    own = next((x for x in fits if isinstance(x, Fit) and x.line.facts is matrix.line.facts), None)
    if own is None:
        return called(f"{R}.from_fit", matrix.code, what, matrix.line.package)
    return taken(own, what, vcov=matrix.code)


def _diag(node: Call, scope: Scope) -> Computed:
    matrix = Arguments(node, "x", scope).value("x")
    if not isinstance(matrix, Covariance):
        raise NotFollowed("Cannot translate diag() of what is no covariance.")
    return Computed(Code(f"({errors_of(matrix, scope).code} ** 2)"), "coefficients")


def _confint(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "object parm level vcov se cluster ssc", scope)
    fit = _fit_with_errors(arguments, "object")
    is_plain = node.name == "confint.default"
    if fit.line.package in ("glm", "glm.nb") and not (fit.is_table or is_plain or is_linear(fit)):
        scope.note("R profiles the likelihood for these intervals; here they are Wald's.")
    level, which = arguments.vector("level"), arguments.vector("parm")
    arguments.finish()
    options = {"level": level and level[0], "parm": which and list(which)}
    return Ran(taken(fit, "confint", **options, is_normal=is_plain or None), "matrix")


def _tidy(node: Call, scope: Scope) -> Data:
    formals = "x conf.int conf.level exponentiate vcov se cluster ssc ... agg se.type"
    arguments = Arguments(node, formals, scope)
    if arguments.has("se.type"):
        raise cannot(node, "give these errors to the fit")
    value = arguments.value("x")
    if isinstance(value, Computed) and value.kind == "effects":
        return Data(called(f"{R}.from_fit", value.code, "tidy"))
    if not isinstance(value, Fit):
        raise NotFollowed("Cannot translate tidy() of what is no fit.")
    fit = covariances.with_fixest_errors(value, arguments)
    options = {
        "conf_int": arguments.one("conf.int", bool) or None,
        "conf_level": (arguments.vector("conf.level") or (None,))[0],
        "exponentiate": arguments.one("exponentiate", bool) or None,
        "agg": fit_members.aggregation(arguments) or fit_members.summarised_by(fit),
    }
    if fit.line.package not in ("lm", "glm", "glm.nb") or fit.is_table:
        options["exponentiate"] = None  # which their methods ignore
    elif options["conf_int"] and not is_linear(fit):
        scope.note("R profiles the likelihood for these intervals; here they are Wald's.")
    arguments.finish()
    return Data(taken(fit, "tidy", **options))


def _frame_of_fit(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "x ... formula", scope)
    fit = fit_of(arguments, "formula" if arguments.has("formula") else "x")
    arguments.finish()
    return Data(taken(fit, "glance")) if node.name == "glance" else member(fit, "model", node)


def _new_data(fit: Fit, arguments: Arguments, name: str = "newdata") -> Code | None:
    if not arguments.has(name):
        return None
    new = frames.frame_of(arguments, name)
    if name == "newdata" and fit.line.data.steps and "`" in fit.line.formula:
        raise cannot(arguments.call, "the fit has terms that were made as columns")
    has_dot = parse(fit.line.formula).has_dot
    arguments.scope.need(new, [name for name in new.lost if has_dot or name in fit.line.formula])
    return new.code


def _augment(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "x data newdata ... type.predict", scope)
    fit = fit_of(arguments, "x")
    if fit.line.package not in ("lm", "glm", "fixest", "ivreg"):
        raise cannot(node, "it translates for lm(), glm(), ivreg() and fixest")
    kind = arguments.choice("type.predict", ("link", "response"))
    options = {name: _new_data(fit, arguments, name) for name in ("data", "newdata")}
    arguments.finish()
    return Data(taken(fit, "augment", **options, type=None if kind == "link" else kind))


def _predict(node: Call, scope: Scope) -> Any:
    formals = "object newdata ... type interval level se.fit sample na.action"
    arguments = Arguments(node, formals, scope)
    fit = fit_of(arguments, "object")
    package, new = fit.line.package, _new_data(fit, arguments)
    is_on_mean = package == "fixest" or is_linear(fit)
    kind = arguments.choice("type", ("response", "link") if is_on_mean else ("link", "response"))
    interval = arguments.choice("interval", ("none", "confidence", "prediction"))
    level, has_errors = arguments.vector("level"), arguments.one("se.fit", bool)
    is_whole = arguments.choice("sample", ("estimation", "original")) == "original"
    arguments.finish(["na.action"] if "na.pass" in str(node) else [])
    if fit.line.options.get("model") in ("did", "gmm") or (
        package == "plm" and new and fit.line.facts.get("model") not in ("pooling", "random")
    ):
        raise cannot(node, "predict() does not translate for this fit")
    if interval != "none" or has_errors:
        if package != "lm":
            raise cannot(node, "intervals and errors translate for a fit of lm()")
        return _with_intervals(fit, new, interval, level and level[0], has_errors)
    if package == "plm" and new is None:
        return fit_members.per_row(fit, "predicted", node)
    which = "linear" if kind == "link" and not is_linear(fit) else None
    code = called(f"{fit.code}.predict", *([new] if new else []), which=which)
    is_padded = new is None and (is_whole or fit_members.excludes_missing(fit))
    return Computed(fit_members.padded(fit, code, node) if is_padded else code)


def _with_intervals(fit: Fit, new: Any, interval: str, level: Any, has_errors: bool) -> Any:
    prediction = called(f"{fit.code}.get_prediction", *([new] if new else []))
    mean: Computed = Computed(Code(f"{prediction}.predicted_mean"))
    if interval != "none":
        mean = Ran(taken(fit, "predict", newdata=new, interval=interval, level=level), "matrix")
    errors = Computed(Code(f"{prediction}.se_mean"))
    return Items((mean, errors), ("fit", "se.fit")) if has_errors else mean


def _r2(node: Call, scope: Scope) -> Any:
    """fixest's, and plm's r.squared()."""
    arguments = Arguments(node, "x type ... dfcor", scope)
    fit = fit_of(arguments, "x")
    is_adjusted = arguments.one("dfcor", bool)
    names = (
        ["ar2" if is_adjusted else "r2"] if node.name == "r.squared" else arguments.texts("type")
    )
    arguments.finish()
    if fit.line.package != ("fixest" if node.name == "r2" else "plm"):
        raise cannot(node, "it translates for that package's own fits")
    if names in ([], ["all"]):
        scope.note("r2() lacks the pseudo R-squareds within the effects.")
        names = list(_ALL_R2)
    values = [fit_members.fit_statistic(fit, name, node) for name in names]
    return values[0] if len(values) == 1 else Items(tuple(values), tuple(names))


def _fitstat(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "x type vcov cluster ssc simplify verbose", scope)
    fit = _fit_with_errors(arguments, "x")
    names = fit_members.statistics_named(arguments.require("type"), scope)
    is_simple = arguments.one("simplify", bool)
    arguments.finish(["verbose"])
    pairs = [fit_members.fitstat_entry(fit, name, node) for name in names]
    if is_simple and len(pairs) == 1:
        return pairs[0][1]
    return Items(tuple(value for _, value in pairs), tuple(name for name, _ in pairs))


_STATISTICS = {"AIC": "aic", "BIC": "bic", "logLik": "ll", "deviance": "deviance", "sigma": "sigma"}
_ACCESSORS = "coef coefficients se pvalue tstat coeftable nobs df.residual obs variable.names"
_PER_ROW = "resid residuals fitted fitted.values hatvalues rstandard rstudent cooks.distance"

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_ACCESSORS.split(), _accessor),
    **dict.fromkeys(_PER_ROW.split(), _per_row),
    **{function: _statistic(name) for function, name in _STATISTICS.items()},
    "aggregate": _aggregate,
    "sqrt": _square_root,
    "diag": _diag,
    **dict.fromkeys(["confint", "confint.default"], _confint),
    "tidy": _tidy,
    **dict.fromkeys(["glance", "model.frame"], _frame_of_fit),
    "augment": _augment,
    "predict": _predict,
    **dict.fromkeys(["r2", "r.squared"], _r2),
    "fitstat": _fitstat,
    **did.HANDLERS,
}
