"""Tests on fits: car's, lmtest's, fixest's and plm's."""

import inspect
from collections.abc import Callable
from typing import Any

from panelform.compat import plm as plm_layer
from panelform.compat.translate import covariances, formulas, frames
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called, source
from panelform.compat.translate.covariances import applied, covariance_for, fit_of
from panelform.compat.translate.nodes import member_name
from panelform.compat.translate.results import of_one_fit
from panelform.compat.translate.scope import Scope, attempt, constant
from panelform.compat.translate.values import (
    Computed,
    Covariance,
    Data,
    Fit,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    spelt,
)
from panelform.rtext.tree import Call, Name, Node, Operation

_PLMS_OWN = set(plm_layer.__all__) - {"coef", "vcov", "residuals", "summary", "update", "coeftest"}
_PLMS_OWN = {name for name in _PLMS_OWN if "test" in name} - {"waldtest"}
_PLMS_OWN |= {"sargan", "ranef", "ercomp", "pdim", "punbalancedness", "within_intercept"}


def _fixef(node: Call, scope: Scope) -> Any:
    fit = attempt(node.values[0], scope) if node.values else None
    if not isinstance(fit, Fit) or fit.line.package == "plm":
        return _plm_function(node, scope)
    effects = fit.line.facts.get("effects")
    if not effects or len(node.values) > 1:
        raise NotFollowed("Cannot translate fixef() of this fit.")
    if len(effects) > 1:
        scope.note(
            "Only the sum of several effects is identified; each may be R's plus a constant."
        )
    names = tuple(name.strip("`") for name in effects)
    return Items(
        tuple(Computed(called(f"{fit.code}.fixef", name), "shown") for name in names), names
    )


def _linear_hypothesis(node: Call, scope: Scope) -> Computed:
    formals = "model hypothesis.matrix rhs test vcov. white.adjust singular.ok ...x"
    arguments = Arguments(node, formals, scope)
    fit, hypotheses = fit_of(arguments, "model"), arguments.require("hypothesis.matrix")
    options: dict[str, Any] = {}
    if (
        isinstance(hypotheses, Call)
        and hypotheses.name == "matchCoefs"
        and len(hypotheses.values) == 2
    ):
        options["pattern"] = (constant(hypotheses.values[1], scope) or [None])[0]
    texts: Any = [] if options.get("pattern") else constant(hypotheses, scope)
    if texts is None or not all(isinstance(text, str) for text in texts):
        raise cannot(hypotheses, "the restrictions translate as text that the script spells out")
    white = (arguments.vector("white.adjust") or (False,))[0]
    if given := arguments.take("vcov."):
        fit = applied(fit, covariance_for(fit, given, scope))
        if arguments.dots:
            scope.note(
                f"linearHypothesis() does not pass {arguments.dots[0][0]}= on to vcov., as in R."
            )
    elif white:
        fit = fit.with_errors({"vcov": "HC3" if white is True else str(white).upper()})
    is_lm = fit.line.package == "lm"
    use_f = arguments.choice("test", ("F", "Chisq") if is_lm else ("Chisq", "F")) == "F"
    arguments.finish(["singular.ok"])
    code = (
        fit.code
        if not use_f or is_lm or fit.code.startswith(f"{R}.coeftest")
        else called(f"{R}.coeftest", fit.code)
    )
    return Computed(
        called(
            f"{R}.linearHypothesis", code, *([list(texts)] if texts else []), **options, use_f=use_f
        ),
        "test",
    )


def _wald(fit: Fit, arguments: Arguments) -> str:
    """fixest's, whose F has the residual degrees of freedom."""
    pattern = "|".join(arguments.texts("keep")) or "!Intercept"
    fit = covariances.with_fixest_errors(fit, arguments)
    arguments.take("print")
    df = Code(f"{fit.code}.df_resid") if fit.line.options.get("model") else None
    return called(
        f"{R}.linearHypothesis",
        called(f"{R}.coeftest", fit.code, df=df),
        pattern=pattern,
        use_f=True,
    )


def _nested(node: Call, scope: Scope) -> Computed:
    """waldtest() and anova() of two fits."""
    arguments = Arguments(node, "object ...x vcov test", scope)
    fit = fit_of(arguments, "object")
    others = [scope.value(x) for _, x in arguments.dots]
    if node.name == "anova" and (len(others) != 1 or fit.line.package != "lm"):
        raise NotFollowed("Cannot translate anova() of anything but two fits of lm().")
    if len(others) > 1 or not all(isinstance(x, Fit) or is_operation(x, "~") for x in others):
        raise cannot(node, "it translates for two fits")
    vcov = None
    if given := arguments.take("vcov"):
        larger = max(
            [fit, *(x for x in others if isinstance(x, Fit))], key=lambda x: len(x.line.formula)
        )
        vcov = covariance_for(larger, given, scope).code
    is_f = fit.line.package in ("lm", "glm")
    test = arguments.choice("test", ("F", "Chisq") if is_f else ("Chisq", "F"))
    arguments.finish()
    codes = [x.code if isinstance(x, Fit) else str(x) for x in others]
    return Computed(
        called("pf.compat.plm.waldtest", fit.code, *codes, vcov=vcov, test=test), "test"
    )


def _breusch_pagan(fit: Fit, arguments: Arguments) -> str:
    code, line = fit.code, fit.line
    if line.package == "plm" and line.options.get("model") is None:
        arguments.scope.note(
            "bptest() ignores a plm fit's effects and tests the pooled fit, as here."
        )
        code = (
            called(f"{code}.update", ". ~ . | 0")
            if "| re" not in line.formula
            else called(
                "pf.fit",
                line.formula.rpartition(" | ")[0],
                line.data.code,
                subset=line.options.get("subset"),
            )
        )
    elif line.package != "lm":
        raise cannot(arguments.call, "it translates for lm() and plm()")
    return called(
        "pf.diagnostics.heteroskedasticity", code, studentize=arguments.one("studentize", bool)
    )


def _plm_function(node: Call, scope: Scope) -> Computed:
    """plm's tests are those of the same name in the layer, with R's arguments."""
    function = getattr(plm_layer, node.name)
    known = {*inspect.signature(function).parameters, *inspect.signature(plm_layer.plm).parameters}
    values, options = [], {}
    for key, given in node.arguments:
        name = key and key.strip(".").replace(".", "_")
        if given is None or (name and name not in known):
            raise cannot(node, f"{node.name}() has no argument {key}= here")
        value = _for_plm(given, node, scope)
        if name:
            options[name] = value
        else:
            values.append(value)
    scope.note(f"{node.name}() is panelform.compat.plm.{node.name}, which follows plm.")
    kind = "test" if "test" in node.name or node.name == "sargan" else "shown"
    return Computed(called(f"pf.compat.plm.{node.name}", *values, **options), kind)


def _for_plm(node: Node, whole: Call, scope: Scope) -> Any:
    if isinstance(node, Name) and node.name.startswith("vcov") and node.name in plm_layer.__all__:
        return Code(f"pf.compat.plm.{node.name}")
    if isinstance(node, Operation) and node.operator == "$":
        data = frames.as_data(scope.value(node.operands[0]), node, scope)
        scope.need(data, [name := member_name(node.operands[1])])
        return Code(f"{_panel_frame(data)}[{source(name)}]")
    if is_call(node, "function") and is_call(
        body := node.values[-1], "vcovHC", "vcovSCC", "vcovNW", "vcovDC", "vcovBK"
    ):
        options = {
            str(key): _for_plm(x, whole, scope)
            for key, x in body.arguments[1:]
            if x and key and key.isidentifier()
        }
        if len(options) == len(body.arguments) - 1:
            return Code(
                "lambda fit: " + called(f"pf.compat.plm.{body.name}", Code("fit"), **options)
            )
    value = scope.value(node)
    if isinstance(value, Data | Name):
        data = frames.as_data(value, node, scope)
        scope.need(data, formulas.names_in(formulas.find_formula(x, scope) for x in whole.values))
        return _panel_frame(data)
    if is_operation(value, "~"):
        return str(value)
    if not isinstance(value, tuple | Fit | Covariance | Computed):
        raise cannot(node, "this argument is not followed")
    return spelt(value)


def _panel_frame(data: Data) -> Code:
    return (
        called("pf.compat.plm.pdata_frame", data.code, index=list(data.index))
        if data.index
        else data.code
    )


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(sorted(_PLMS_OWN), _plm_function),
    "fixef": _fixef,
    "bptest": of_one_fit("formula studentize", _breusch_pagan, "test"),
    **dict.fromkeys(["linearHypothesis", "lht"], _linear_hypothesis),
    "wald": of_one_fit("x keep vcov se cluster ssc print", _wald, "test"),
    **dict.fromkeys(["waldtest", "anova"], _nested),
}
