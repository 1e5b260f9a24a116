"""The covariance functions of sandwich and plm, and coeftest() and summary(), which apply them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.translate import did, fixest_errors, formulas, plm
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called, source
from panelform.compat.translate.control import call_on
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.values import (
    Computed,
    Covariance,
    Fit,
    Function,
    Items,
    NotFollowed,
    cannot,
    is_call,
)
from panelform.formula import parse as parse_formula
from panelform.rtext.tree import Call, Name, Node

_BY_LIKELIHOOD = ("poisson", "negative_binomial", "logit", "probit")


def fit_of(arguments: Arguments, name: str) -> Fit:
    node = arguments.require(name)
    value = arguments.scope.value(node)
    if not isinstance(value, Fit):
        raise cannot(arguments.call, f"{node} is no fit that the text makes")
    return value


def _first_fit(node: Call, scope: Scope) -> Fit:
    given = [x for key, x in node.arguments if x and key in (None, "x", "object", "model", "obj")]
    return fit_of(
        Arguments(Call(node.function, tuple((None, x) for x in given[:1])), "x", scope), "x"
    )


def by_options(fit: Fit, options: dict[str, Any], scope: Scope) -> Covariance:
    scope.need(fit.line.data, formulas.grouping_columns([str(options.get("vcov"))]))
    return Covariance(Code(f"{fit.with_errors(options).code}.cov_params()"), fit.line, options)


def _covariance(node: Call, scope: Scope) -> Covariance:
    fit = _first_fit(node, scope)
    line = fit.line
    if line.package == "plm" and node.name in plm.COVARIANCES:
        found = plm.covariance(node, fit, scope)
        return found if isinstance(found, Covariance) else by_options(fit, found, scope)
    if node.name == "vcov" and line.package == "fixest":
        arguments = Arguments(node, "object vcov se cluster ssc", scope)
        options = fixest_errors.of_result(arguments, fit)
        arguments.finish(["object"])
        return by_options(fit, options, scope)
    if node.name == "vcov":
        return by_options(
            fit, {"vcov": "classical"} if line.options.get("model") == "gmm" else {}, scope
        )
    if line.package not in ("lm", "glm", "glm.nb", "ivreg") or node.name not in _SANDWICH:
        raise cannot(node, f"it does not translate for a fit of {line.package}")
    formals, read = _SANDWICH[node.name]
    arguments = Arguments(node, formals, scope)
    options = read(arguments, fit)
    arguments.finish([formals.split()[0]])
    return options if isinstance(options, Covariance) else by_options(fit, options, scope)


def _white(arguments: Arguments, fit: Fit) -> dict[str, Any]:
    name = arguments.call.name
    kind = arguments.one("type", str, "HC0" if name == "sandwich" else "HC3").upper()
    if kind not in ("CONST", "HC", "HC0", "HC1", "HC2", "HC3"):
        raise cannot(f'type = "{kind}"', "the types that translate are const and HC0 to HC3")
    if name == "vcovHC" and arguments.dots:
        arguments.scope.note(
            f"For this fit R's vcovHC() ignores {arguments.dots[0][0]}=, and so does this line: "
            "the errors are not clustered. vcovCL() clusters."
        )
    vcov = {"CONST": "classical", "HC": "HC0"}.get(kind, kind)
    return {
        "vcov": vcov,
        "ssc": "fixest" if kind == "HC1" and fit.line.options.get("ssc") else None,
    }


def _clustered(arguments: Arguments, fit: Fit) -> dict[str, Any]:
    """Each term of the sum has its own G / (G - 1). Only lm() has (n - 1) / (n - k) by default."""
    given, line = arguments.take("cluster"), fit.line
    is_corrected = line.package == "lm" or arguments.call.name == "cluster.vcov"
    kind = arguments.choice("type", ("HC1", "HC0") if is_corrected else ("HC0", "HC1"))
    adjusts = arguments.one("cadjust", bool, True)
    if given is None:
        raise cannot(arguments.call, "name its clusters")
    names = formulas.columns(given, arguments.scope)
    options: dict[str, Any] = {"vcov": "~" + " + ".join(names)}
    if line.options.get("model") in _BY_LIKELIHOOD:
        if len(names) > 1 or (kind == "HC1" and not adjusts):
            raise cannot(arguments.call, "for this fit it translates with one grouping")
        corrected = {"K_adj": False} if kind == "HC0" and adjusts else None
        return options | {"ssc": "fixest" if adjusts else "none", "corrections": corrected}
    corrections: dict[str, Any] = {"K_adj": False} if kind == "HC0" else {}
    corrections |= {} if adjusts else {"G_adj": False}
    corrections |= {"G_df": "conventional"} if len(names) > 1 else {}
    return options | {"corrections": corrections or None}


def _bias_reduced(arguments: Arguments, fit: Fit) -> dict[str, Any]:
    """clubSandwich's vcovCR()."""
    names = formulas.columns(arguments.require("cluster"), arguments.scope)
    if arguments.choice("type", ("CR2", "CR1S")) == "CR1S":
        return {"vcov": f"~{names[0]}"}
    return {"vcov": called("pf.CR2", names[0].strip("`"))}


def _newey_west(arguments: Arguments, fit: Fit) -> Covariance:
    arguments.take("verbose")
    if fit.line.options.get("model"):
        raise cannot(arguments.call, "it translates for least squares only")
    options = {"lag": arguments.value("lag"), "prewhite": arguments.one("prewhite", bool)}
    lag = options["lag"]
    options["lag"] = (
        lag.code
        if isinstance(lag, Computed)
        else int(lag[0])
        if isinstance(lag, tuple) and lag and isinstance(lag[0], int | float)
        else None
    )
    if lag and options["lag"] is None:
        raise cannot(arguments.call, "its lag is not spelt out in the text")
    code = called(f"{R}.NeweyWest", fit.code, **options, adjust=arguments.one("adjust", bool))
    return Covariance(code, fit.line)


_SANDWICH: dict[str, tuple[str, Callable[[Arguments, Fit], Any]]] = {
    "vcovHC": ("x type omega sandwich ...x", _white),
    "hccm": ("model type", _white),
    "sandwich": ("x", _white),
    "vcovCL": ("x cluster type sandwich fix ... cadjust", _clustered),
    "cluster.vcov": ("model cluster", _clustered),
    "vcovCR": ("obj cluster type", _bias_reduced),
    "NeweyWest": ("x lag order.by prewhite adjust", _newey_west),
}


def covariance_for(
    fit: Fit, node: Node, scope: Scope, *more: tuple[str | None, Node]
) -> Covariance:
    """What `vcov=` gives: a matrix of this fit's, or a function, which is passed `more`."""
    held = scope.find(node.name) if isinstance(node, Name) else None
    is_function = (
        is_call(node, "function")
        or isinstance(held, Function | Name)
        or (isinstance(node, Name) and held is None)
    )
    inner = Scope(scope.script, scope)
    inner.names["."] = fit  # what a pipe hands on
    try:
        value = call_on(node, [(None, fit)], scope, *more) if is_function else inner.value(node)
    except NotFollowed:
        value = None
    if not isinstance(value, Covariance):
        known = ", ".join(dict.fromkeys([*_SANDWICH, *plm.COVARIANCES]))
        raise cannot(node, f"the covariances known are {known}")
    if value.line.facts is not fit.line.facts and value.line.code() != fit.code:
        raise cannot(node, "it is the covariance of another fit")
    return value


def applied(fit: Fit, covariance: Covariance | None, df: Any = None) -> Fit:
    """The fit under that covariance, with lmtest's degrees of freedom."""
    if covariance is not None and covariance.options is None:
        return replace(fit, code=called(f"{R}.coeftest", fit.code, covariance.code, df=df))
    new = fit.with_errors(covariance.options or {}) if covariance else fit
    vcov = str((new.line.options | dict(new.options)).get("vcov"))
    has_own_df = fit.line.package != "plm" and (
        vcov.startswith(("~", "pf.")) or fit.line.options.get("model") in _BY_LIKELIHOOD
    )
    is_by_likelihood = fit.line.options.get("model") in _BY_LIKELIHOOD
    needs_df = df is not None or (
        has_own_df and not is_by_likelihood and (covariance or fit.line.package == "fixest")
    )
    return replace(new, code=called(f"{R}.coeftest", new.code, df=df)) if needs_df else new


def _coeftest(node: Call, scope: Scope) -> Any:
    formals = "x parm level vcov. df ...x" if node.name == "coefci" else "x vcov. df ...x save"
    arguments = Arguments(node, formals, scope)
    fit, given = fit_of(arguments, "x"), arguments.take("vcov.")
    df = (arguments.vector("df") or (None,))[0]
    covariance = None if given is None else covariance_for(fit, given, scope, *arguments.dots)
    if fit.line.package == "plm":
        is_gmm = fit.line.options.get("model") == "gmm"
        covariance = covariance or (
            by_options(fit, {"vcov": "classical"}, scope) if is_gmm else None
        )
        if not covariance or covariance.options is not None:
            scope.note(
                *plm.test_notes(fit.line, covariance and covariance.options, is_summary=False)
            )
    new = replace(applied(fit, covariance, df), is_table=True)
    if node.name == "coefci":
        level = (arguments.vector("level") or (0.95,))[0]
        return Computed(called(f"{new.code}.conf_int", round(1 - level, 12)), "shown")
    return new


def _summary(node: Call, scope: Scope) -> Any:
    value = scope.value(node.values[0]) if node.values else None
    if (
        isinstance(value, Items)
        and len(node.values) == 1
        and all(isinstance(x, Fit) for x in value.values)
    ):
        return value
    if (
        isinstance(value, Computed)
        and value.kind in ("shown", "effects", "test", "fits")
        and len(node.values) == 1
    ):
        return value
    if not isinstance(value, Fit):
        raise NotFollowed("Cannot translate summary() of what is no fit.")
    inner = Scope(scope.script, scope)
    inner.names[" fit"] = value
    rest = Call(node.function, ((None, Name(" fit")), *node.arguments[1:]))
    summarised = _SUMMARIES.get(value.line.package, _plain_summary)(value, rest, inner)
    return replace(summarised, is_summary=True) if isinstance(summarised, Fit) else summarised


def _plain_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    ignored = [key for key, _ in node.arguments[1:] if key not in ("digits", "correlation")]
    if ignored:
        scope.note(f"For this fit R's summary() ignores {ignored[0] or 'a covariance'}, as here.")
    return fit


def _felm_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    is_clustered = fit.line.options.get("vcov") is not None
    robust = Arguments(node, "object ...x robust", scope).one("robust", bool, is_clustered)
    return (
        fit
        if robust == is_clustered
        else fit.with_errors({"vcov": "robust" if robust else "classical"})
    )


def _ivreg_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    arguments = Arguments(node, "object vcov. df diagnostics ...x", scope)
    given, df = arguments.take("vcov."), (arguments.vector("df") or (None,))[0]
    return applied(fit, None if given is None else covariance_for(fit, given, scope), df)


def _plm_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    if fit.line.options.get("model") == "gmm":
        arguments = Arguments(node, "object robust time.dummies ...", scope)
        is_robust = arguments.one("robust", bool, True)
        arguments.finish(["object", "time.dummies"])
        return fit if is_robust else fit.with_errors({"vcov": "classical"})
    arguments = Arguments(node, "object vcov. ...x", scope)
    given = arguments.take("vcov.")
    if arguments.dots:  # only coeftest() hands them on
        scope.note(f"summary() ignores {arguments.dots[0][0]}=, and so does this line.")
    covariance = None if given is None else covariance_for(fit, given, scope)
    if covariance is not None and covariance.options is None:
        return applied(fit, covariance, float("inf") if plm.has_z_tests(fit.line) else None)
    scope.note(*plm.test_notes(fit.line, covariance and covariance.options, is_summary=True))
    return applied(fit, covariance)


def _fixest_summary(fit: Fit, node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "object vcov cluster ssc stage se agg ...", scope)
    new = with_fixest_errors(fit, arguments)
    if fit.line.options.get("model") == "did":
        kinds = {"period": "dynamic", "att": "simple", "ATT": "simple", "cohort": "group"}
        kind = kinds[arguments.choice("agg", kinds)]
        arguments.finish(["object"])
        return new if kind == "simple" else did.aggregated(new, kind)
    stage = arguments.vector("stage")
    arguments.finish(["object"])
    fits = stages(new, stage)
    return fits[0] if len(fits) == 1 else Items(tuple(fits), (None,) * len(fits))


def stages(fit: Fit, which: Any) -> list[Fit]:
    """fixest's stage=: 1 is each first stage of a fit with instruments, and 2 the fit itself."""
    names = [term.name for term in parse_formula(fit.line.formula).endogenous]
    firsts = [
        replace(fit, code=Code(f"{fit.code}.first_stages[{source(x)}]"), call=None) for x in names
    ]
    return (
        [x for stage in which or (2,) for x in (firsts if stage == 1 else [fit])]
        if names
        else [fit]
    )


def with_fixest_errors(fit: Fit, arguments: Arguments) -> Fit:
    scope = arguments.scope
    if fit.line.package != "fixest":
        return fit
    new = fit.with_errors(fixest_errors.of_result(arguments, fit))
    scope.note(*fit.line.notes)
    return new


_SUMMARIES: dict[str, Callable[[Fit, Call, Scope], Any]] = {
    "plm": _plm_summary,
    "fixest": _fixest_summary,
    "felm": _felm_summary,
    "ivreg": _ivreg_summary,
}

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys([*_SANDWICH, *plm.COVARIANCES, "vcov"], _covariance),
    **dict.fromkeys(["coeftest", "coefci"], _coeftest),
    **dict.fromkeys(["summary", "summ"], _summary),
}
