"""What scripts do with a fit: take its numbers, predict from it, and print it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.translate import covariances, formulas, frames
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called, source
from panelform.compat.translate.computing import compute
from panelform.compat.translate.covariances import applied, covariance_for, fit_of
from panelform.compat.translate.nodes import member_name
from panelform.compat.translate.scope import Scope, attempt, constant, laid_out
from panelform.compat.translate.values import (
    RUNTIME,
    Computed,
    Covariance,
    Fit,
    Items,
    NotFollowed,
    cannot,
    spelt,
)
from panelform.rtext.tree import Call, Name, Node, Operation

# From R's function, or member of a fit, to the result's attribute and its kind.
_MEMBERS = {
    **dict.fromkeys(["coef", "coefficients"], ("params", "coefficients")),
    **dict.fromkeys(["se", "std.error"], ("bse", "coefficients")),
    **dict.fromkeys(["pvalue", "p.value", "pval"], ("pvalues", "coefficients")),
    **dict.fromkeys(["resid", "residuals"], ("resid", "vector")),
    **dict.fromkeys(["fitted", "fitted.values"], ("fittedvalues", "vector")),
    **dict.fromkeys(["nobs", "N"], ("nobs", "number")),
    "tstat": ("tvalues", "coefficients"),
    "df.residual": ("df_resid", "number"),
    "logLik": ("llf", "number"),
}
_COLUMNS: dict[int | str, str] = {1: "params", 2: "bse", 3: "tvalues", 4: "pvalues"}
_COLUMNS |= {"Estimate": "params", "Std. Error": "bse", "Cluster s.e.": "bse", "Robust s.e": "bse"}
_COLUMNS |= dict.fromkeys(["t value", "z value", "t-value", "z-value"], "tvalues")
_COLUMNS |= dict.fromkeys(["Pr(>|t|)", "Pr(>|z|)"], "pvalues")


def show(value: Any, scope: Scope, is_asked: bool = False) -> None:
    """Write the line that prints a value, as R does for a statement that assigns nothing."""
    script = scope.script
    if isinstance(value, Items) and value.values and all(isinstance(x, Fit) for x in value.values):
        script.write(laid_out(value), role="shown fit")
    elif isinstance(value, Items):
        for item in value.values:
            with scope.apart():
                show(scope.known(item, "?"), scope, is_asked)
    elif isinstance(value, Computed) and value.kind == "plot":
        if not value.code.isidentifier():
            script.write(value.code)
    elif isinstance(value, RUNTIME):
        is_fit = isinstance(value, Fit) or getattr(value, "kind", "") == "fits"
        script.write(
            value.code if is_fit else laid_out(value, 93), role="shown fit" if is_fit else "shown"
        )
    elif isinstance(value, tuple) and value and is_asked:
        script.write(source(spelt(value)), role="shown")
    elif isinstance(value, Name) and script.blocked_by:
        raise NotFollowed(f"Cannot translate {value}.")


def _member(fit: Fit, name: str, node: Node) -> Any:
    package, is_linear = fit.line.package, fit.line.options.get("model") in (None, "iv")
    if name == "coeftable" or (fit.is_summary and name in ("coef", "coefficients")):
        return replace(fit, is_table=True)
    if fit.is_summary and package == "lm" and name in ("r.squared", "adj.r.squared"):
        return Computed(Code(f"{fit.code}.rsquared{'' if name[0] == 'r' else '_adj'}"), "number")
    if package == "felm" and name in ("r.squared", "r2", "cse", "rse", "se"):
        errors = {"rse": {"vcov": "robust"}, "se": {"vcov": "classical"}}.get(name, {})
        member = "bse" if name.endswith("se") else "rsquared_inclusive"
        return Computed(
            Code(f"{fit.with_errors(errors).code}.{member}"),
            "coefficients" if member == "bse" else "number",
        )
    is_per_row = _MEMBERS.get(name, ("", ""))[1] == "vector"
    if name not in _MEMBERS or (
        is_per_row and (package in ("plm", "did") or (not is_linear and name.startswith("resid")))
    ):
        raise cannot(node, "this part of a fit is not followed")
    if fit.line.options.get("model") == "did" and name in ("coef", "coefficients", "se"):
        raise cannot(node, "take the effects from the fit's event_study()")
    member, kind = _MEMBERS[name]
    return Computed(Code(f"{fit.code}.{member}"), kind, fit)


def _accessor(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "object vcov cluster ssc se", scope)
    fit = covariances.with_fixest_errors(fit_of(arguments, "object"), arguments)
    arguments.finish()
    return _member(fit, node.name, node)


def part(whole: Any, node: Call | Operation, scope: Scope) -> Any:
    """fit$name, table[row, column], estimates[name] or test$p.value."""
    kind = getattr(whole, "kind", "")
    is_member = isinstance(node, Operation) or (node.bracket == "[[" and kind != "coefficients")
    if is_member:
        name = (
            member_name(node.operands[1])
            if isinstance(node, Operation)
            else str((constant(node.values[0], scope) or "?")[0] if node.values else "")
        )
        if isinstance(whole, Fit):
            return _member(whole, name, node)
        if kind == "test" and name in ("p.value", "p", "statistic", "stat"):
            return Computed(
                Code(f"{whole.code}.{'pvalue' if name[0] == 'p' else 'statistic'}"), "number"
            )
    elif (
        isinstance(node, Call)
        and kind == "coefficients"
        and len(node.values) == len(node.arguments) == 1
    ):
        return _picked(whole.code, whole.fit, node.values[0], scope)
    elif (
        isinstance(node, Call)
        and isinstance(whole, Fit)
        and whole.is_table
        and len(node.arguments) == 2
    ):
        (_, rows), (_, columns) = node.arguments
        if columns is None and rows is not None:
            names = _picked(Code(f"{whole.code}.params"), whole, rows, scope, as_list=True).code
            return Computed(Code(f"{whole.code}.tidy().loc[{names}.index]"), "shown")
        if columns is None:
            return whole
        chosen = constant(columns, scope)
        if chosen and len(chosen) == 1 and chosen[0] in _COLUMNS:
            code = Code(f"{whole.code}.{_COLUMNS[chosen[0]]}")
            return (
                Computed(code, "coefficients", whole)
                if rows is None
                else _picked(code, whole, rows, scope)
            )
    raise NotFollowed("Cannot translate this part of a result.")


def _picked(
    code: Code, fit: Fit | None, node: Node, scope: Scope, as_list: bool = False
) -> Computed:
    which = constant(node, scope)
    by_place = which and all(type(x) is int and x > 0 for x in which)
    if not which or not (by_place or all(isinstance(x, str) for x in which)):
        raise cannot(
            node, "coefficients are picked here by names or places that the text spells out"
        )
    if by_place and fit and fit.line.facts.get("is_reordered"):
        raise cannot(node, "the endogenous terms come last here, so pick them by name")
    is_one = len(which) == 1 and not as_list
    return Computed(
        called(f"{R}.pick", code, which[0] if is_one else list(which)),
        "number" if is_one else "coefficients",
    )


def _square_root(node: Call, scope: Scope) -> Any:
    """sqrt(diag(V)) is the standard errors."""
    inner = node.values[0] if len(node.values) == 1 else None
    if not (isinstance(inner, Call) and inner.name == "diag" and len(inner.values) == 1):
        value = attempt(inner, scope) if isinstance(inner, Name) else None
        if isinstance(value, Computed) and value.kind == "coefficients":
            return Computed(Code(f"({value.code} ** 0.5)"), "coefficients")
        return compute(node, scope)
    matrix = scope.value(inner.values[0])
    if not isinstance(matrix, Covariance):
        raise NotFollowed("Cannot translate diag() of what is no covariance.")
    if matrix.code.endswith(".cov_params()"):
        return Computed(Code(matrix.code.removesuffix("cov_params()") + "bse"), "coefficients")
    return Computed(Code(f"({_diagonal(matrix)} ** 0.5)"), "coefficients")


def _diagonal(matrix: Covariance) -> str:
    return f"{matrix.code}.apply(lambda column: column[column.name])"


def _diag(node: Call, scope: Scope) -> Computed:
    matrix = Arguments(node, "x", scope).value("x")
    if not isinstance(matrix, Covariance):
        raise NotFollowed("Cannot translate diag() of what is no covariance.")
    return Computed(Code(_diagonal(matrix)), "coefficients")


def of_one_fit(
    formals: str, write: Callable[[Fit, Arguments], str], kind: str = "shown"
) -> Callable[[Call, Scope], Any]:
    """The handler of a function of one fit."""

    def handler(node: Call, scope: Scope) -> Computed:
        arguments = Arguments(node, formals, scope)
        code = write(fit_of(arguments, formals.split()[0]), arguments)
        arguments.finish()
        return Computed(Code(code), kind)

    return handler


def _confint(fit: Fit, arguments: Arguments) -> str:
    if fit.line.package in ("glm", "glm.nb") and not fit.is_table:
        arguments.scope.note("R profiles the likelihood for these intervals; here they are Wald's.")
    level = (arguments.vector("level") or (0.95,))[0]
    return called(f"{fit.code}.conf_int", round(1 - level, 12))


def _tidy(fit: Fit, arguments: Arguments) -> str:
    arguments.take("conf.int")
    return f"{covariances.with_fixest_errors(fit, arguments).code}.tidy()"


def _predict(fit: Fit, arguments: Arguments) -> str:
    new = frames.frame_of(arguments, "newdata") if arguments.has("newdata") else None
    is_linear = fit.line.options.get("model") in (None, "iv")
    kinds = (
        ("response", "link") if fit.line.package == "fixest" or is_linear else ("link", "response")
    )
    which = "linear" if arguments.choice("type", kinds) == "link" and not is_linear else None
    if fit.line.package in ("plm", "did") or (
        new and fit.line.data.steps and "`" in fit.line.formula
    ):
        raise cannot(arguments.call, "predict() does not translate for this fit")
    if new is not None:
        arguments.scope.need(new, [name for name in new.lost if name in fit.line.formula])
    return called(f"{fit.code}.predict", *([new.code] if new else []), which=which)


def _r2(fit: Fit, arguments: Arguments) -> str:
    members = {"r2": "rsquared_inclusive", "wr2": "rsquared_within"}
    if not arguments.has("type") or fit.line.options.get("model"):
        raise cannot(arguments.call, 'it translates for a linear fit, with type = "r2" or "wr2"')
    return f"{fit.code}.{members[arguments.choice('type', members)]}"


def _margins(fit: Fit, arguments: Arguments) -> str:
    if given := arguments.take("vcov"):
        is_fixest = fit.line.package == "fixest" and constant(given, arguments.scope) is not None
        fit = (
            fit.with_errors({"vcov": given_errors(given, arguments.scope)})
            if is_fixest
            or formulas.find_formula(given, arguments.scope)
            or constant(given, arguments.scope)
            else applied(fit, covariance_for(fit, given, arguments.scope))
        )
    arguments.choice("type", ["response"])
    arguments.scope.note(
        "A 0/1 number's marginal effect here is the change from 0 to 1, as in marginaleffects; "
        "margins() takes its derivative. Both have z tests."
    )
    variables = arguments.texts("variables")
    return called(
        f"{fit.code}.marginal_effects",
        *([variables] if variables else []),
        by=arguments.one("by", str),
    )


def given_errors(node: Node, scope: Scope) -> str:
    """A `vcov=` of modelsummary or marginaleffects: a word, or a formula of clusters."""
    if formulas.find_formula(node, scope):
        return "~" + " + ".join(formulas.columns(node, scope))
    words = {"classical": "classical", "constant": "classical", "iid": "classical", "robust": "HC3"}
    words |= {"stata": "HC1"} | {f"HC{k}": f"HC{k}" for k in range(4)}
    word = (constant(node, scope) or [None])[0]
    if word not in words:
        raise cannot(f"vcov = {node}", f"the words that translate are {', '.join(words)}")
    return words[word]


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(
        [*_MEMBERS.keys() - {"N", "pval", "p.value", "std.error"}, "coeftable"], _accessor
    ),
    "sqrt": _square_root,
    "diag": _diag,
    "confint": of_one_fit("object parm level", _confint),
    "tidy": of_one_fit("x conf.int vcov se cluster ssc", _tidy),
    "predict": of_one_fit("object newdata type", _predict, "vector"),
    "r2": of_one_fit("x type", _r2, "number"),
    "vif": of_one_fit("mod", lambda fit, _: f"pf.diagnostics.variance_inflation({fit.code})"),
    **dict.fromkeys(
        ["margins", "avg_slopes", "marginaleffects", "margins_summary"],
        of_one_fit("model ... variables vcov type by", _margins),
    ),
}
