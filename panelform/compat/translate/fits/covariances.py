"""The covariance functions of sandwich and plm, and coeftest() and summary(), which apply them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.r.fits.fit_statistics import BY_LIKELIHOOD
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Covariance,
    Fit,
    Function,
    Items,
    NotFollowed,
    cannot,
    is_call,
)
from panelform.compat.translate.data.shapes import Ran
from panelform.compat.translate.fits import did, fixest_errors, plm, sandwiches
from panelform.compat.translate.fits.sandwiches import by_options
from panelform.compat.translate.flow.control import call_on
from panelform.formula import parse as parse_formula
from panelform.rtext.tree import Call, Name, Node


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
    if node.name not in sandwiches.FUNCTIONS:
        raise cannot(node, f"it does not translate for a fit of {line.package}")
    return sandwiches.covariance(node, fit, scope)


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
        known = ", ".join(dict.fromkeys([*sandwiches.FUNCTIONS, *plm.COVARIANCES]))
        raise cannot(node, f"the covariances known are {known}")
    if value.line.facts is not fit.line.facts and value.line.code() != fit.code:
        if fit.line.package == "plm":
            raise cannot(node, "it is the covariance of another fit")
        scope.note(f"{node} is the covariance of another fit. As in R, it is used all the same.")
        return replace(value, options=None)
    return value


def applied(fit: Fit, covariance: Covariance | None, df: Any = None) -> Fit:
    """The fit under that covariance, with lmtest's degrees of freedom."""
    if covariance is not None and covariance.options is None:
        return replace(fit, code=called(f"{R}.coeftest", fit.code, covariance.code, df=df))
    new = fit.with_errors(covariance.options or {}) if covariance else fit
    options = new.line.options | dict(new.options)
    is_clustered = str(options.get("vcov")).startswith(("~", "pf.", "cluster"))
    if options.get("model") in BY_LIKELIHOOD:  # only a quasi-family has t tests of its own
        has_own_df = "df" in (options.get("corrections") or ())
    else:
        has_own_df = is_clustered and fit.line.package != "felm"
        has_own_df = has_own_df and options.get("ssc") not in ("plm", "linearmodels")
        has_own_df = has_own_df and options.get("model") != "gmm"
    if df is None and not has_own_df:
        return new
    return replace(new, code=called(f"{R}.coeftest", new.code, df=df))


def _coeftest(node: Call, scope: Scope) -> Any:
    formals = "x parm level vcov. df ...x" if node.name == "coefci" else "x vcov. df ...x save"
    arguments = Arguments(node, formals, scope)
    fit, given = fit_of(arguments, "x"), arguments.take("vcov.")
    df = arguments.number("df")
    if df is None and fit.line.package in ("glm", "glm.nb"):
        df = None if fit.line.options.get("model") else float("inf")
    covariance = None if given is None else covariance_for(fit, given, scope, *arguments.dots)
    model = fit.line.options.get("model")
    if fit.line.package == "plm" and model == "gmm":
        covariance = covariance or by_options(fit, {"vcov": "classical"}, scope)
    elif fit.line.package == "plm" and model not in (None, "iv"):
        scope.note("coeftest() takes its p-values from t; here, as in summary(), from z.")
    elif fit.line.package == "plm" and plm.has_z_tests(fit.line) and df is None:
        is_t = covariance and (covariance.options or {}).get("ssc") == "linearmodels"
        df = None if is_t else "residual"
    new = replace(applied(fit, covariance, df), is_table=True)
    if node.name == "coefci":
        level = (arguments.vector("level") or (0.95,))[0]
        code, which = called(f"{new.code}.conf_int", round(1 - level, 12)), arguments.vector("parm")
        rows = f".loc[{called(f'{R}.pick', Code(f'{fit.code}.params'), list(which or ()))}.index]"
        return Computed(Code(code + rows if which else code), "shown")
    return new


def _fixest_request(node: Call, scope: Scope) -> Any:
    """vcov_cluster() and its kin: a fit's matrix, or a request that is read where it is used."""
    key, first = node.arguments[0] if node.arguments else (None, None)
    if first is None or key not in (None, "x") or not isinstance(attempt(first, scope), Fit):
        return node
    others = node.arguments[1:]
    request = replace(
        node, arguments=((None, Name("NULL")), *others) if node.name == "vcov_conley" else others
    )
    return _covariance(call("vcov", first, vcov=request), scope)


def _pcse(node: Call, scope: Scope) -> Fit:
    return replace(applied(_first_fit(node, scope), _covariance(node, scope)), is_table=True)


def _club_test(node: Call, scope: Scope) -> Any:
    """clubSandwich's coef_test() and conf_int()."""
    formals = "obj vcov level test" if node.name == "conf_int" else "obj vcov test"
    arguments = Arguments(node, f"{formals} coefs p_values ...x", scope)
    fit, given = fit_of(arguments, "obj"), arguments.require("vcov")
    if constant(given, scope):  # its type
        found = covariance_for(fit, Name("vcovCR"), scope, ("type", given), *arguments.dots)
    else:
        found = covariance_for(fit, given, scope)
    test = arguments.choice("test", ("Satterthwaite", "z", "naive-t"))
    if arguments.take("coefs"):
        scope.note(f"{node.name}() shows every coefficient here.")
    if found.options is not None and test == "Satterthwaite":
        new = fit.with_errors(found.options)
    elif found.options is not None and test == "naive-t":
        raise cannot(node, "with CR2 after a within fit, the tests are Satterthwaite's or z")
    else:
        crosses = fit.line.facts.get("effect") != "individual" or '"time"' in str(node)
        if test == "Satterthwaite" and fit.line.facts.get("model") == "within" and crosses:
            scope.note(
                "These df leave out the effects that cross the clusters, so p-values differ."
            )
        new = applied(fit, found, float("inf") if test == "z" else test)
    level = (arguments.vector("level") or (0.95,))[0]
    arguments.finish(["p_values"])
    if node.name == "conf_int":
        return Computed(called(f"{new.code}.conf_int", round(1 - level, 12)), "shown")
    return replace(new, is_table=True)


def _summary(node: Call, scope: Scope) -> Any:
    value = scope.value(node.values[0]) if node.values else None
    if (
        isinstance(value, Items)
        and len(node.values) == 1
        and all(isinstance(x, Fit) for x in value.values)
    ):
        return value
    if isinstance(value, Computed) and value.code.startswith("pf.compat.plm.fixef("):
        return Ran(called("pf.compat.plm.summary", value.code), "matrix")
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


def _robust_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    if str(fit.line.options.get("vcov")).startswith("pf.CR2"):
        scope.note(
            "The F test of all slopes has Satterthwaite's df. estimatr's has the number of "
            "clusters less one, so its p-value can be much smaller."
        )
    return _plain_summary(fit, node, scope)


def _felm_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    is_clustered = fit.line.options.get("vcov") is not None
    robust = Arguments(node, "object ...x robust", scope).one("robust", bool, is_clustered)
    if robust == is_clustered:
        return fit
    if is_clustered:
        scope.note(
            "felm keeps the clusters' degrees of freedom; these tests have the residual ones."
        )
    counts = fit.line.options.get("corrections")
    return fit.with_errors({"vcov": "robust" if robust else "classical", "corrections": counts})


def _ivreg_summary(fit: Fit, node: Call, scope: Scope) -> Fit:
    arguments = Arguments(node, "object vcov. df diagnostics ...x", scope)
    given, df = arguments.take("vcov."), arguments.number("df")
    if given and arguments.take("diagnostics"):
        scope.note(
            "Under these errors the test of overidentification is Hansen's; R's stays Sargan's."
        )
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
    is_z_already = covariance is None or (covariance.options or {}).get("ssc") == "plm"
    needs_z = plm.has_z_tests(fit.line) and not is_z_already
    if covariance and not plm.has_z_tests(fit.line):
        scope.note(
            "The F test of all slopes has the t tests' df. plm's has the clusters', so its p-value "
            "is larger: that is pf.compat.plm.pwaldtest(fit, test='F', vcov=...)."
        )
    return applied(fit, covariance, float("inf") if needs_z else None)


def _fixest_summary(fit: Fit, node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "object vcov cluster ssc stage se agg ... .vcov", scope)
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
    if given := arguments.take(".vcov") or arguments.take("vcov"):
        is_function = is_call(given, "function") or given == Name("vcovHC")
        if is_function or isinstance(attempt(given, scope), Covariance):
            found = covariance_for(fit, given, scope)
            return applied(fit, found) if found.options is None else fit.with_errors(found.options)
        arguments.give("vcov", given)
    new = fit.with_errors(fixest_errors.of_result(arguments, fit))
    scope.note(*fit.line.notes)
    return new


_SUMMARIES: dict[str, Callable[[Fit, Call, Scope], Any]] = {
    "plm": _plm_summary,
    "fixest": _fixest_summary,
    "felm": _felm_summary,
    "ivreg": _ivreg_summary,
    **dict.fromkeys(["lm_robust", "iv_robust"], _robust_summary),
}

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys([*sandwiches.FUNCTIONS, *plm.COVARIANCES, "vcov"], _covariance),
    "pcse": _pcse,
    **dict.fromkeys(["vcov_cluster", "vcov_conley", "vcov_DK", "vcov_NW"], _fixest_request),
    **dict.fromkeys(["coef_test", "conf_int"], _club_test),
    **dict.fromkeys(["coeftest", "coefci"], _coeftest),
    **dict.fromkeys(["summary", "summ"], _summary),
}
