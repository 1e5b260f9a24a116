"""Tests on fits: car's, lmtest's, and fixest's."""

from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Fit,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    spelt,
)
from panelform.compat.translate.fits import covariances, formulas, plm_tests
from panelform.compat.translate.fits.covariances import applied, covariance_for, fit_of
from panelform.compat.translate.fits.groupings import groupings
from panelform.compat.translate.fits.results import of_one_fit
from panelform.formula import parse
from panelform.rtext.tree import Call, Name, Node, Operation

# Each test of residuals: its arguments after the fit.
_OF_RESIDUALS = {
    "bptest": "varformula studentize data",
    "ncvTest": "var.formula data",
    "bgtest": "order order.by type data",
    "dwtest": "order.by alternative iterations exact tol data",
    "gqtest": "point fraction alternative order.by data",
    "resettest": "power type data",
}
_OF_RESIDUALS["reset"] = _OF_RESIDUALS["resettest"]


def _fixef(node: Call, scope: Scope) -> Any:
    fit = attempt(node.values[0], scope) if node.values else None
    if not isinstance(fit, Fit) or fit.line.package == "plm":
        return plm_tests.translated(node, scope)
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
    restrictions = _restrictions(hypotheses, arguments)
    white = (arguments.vector("white.adjust") or (False,))[0]
    is_lm = fit.line.package == "lm"
    if given := arguments.take("vcov."):
        fit = applied(fit, covariance_for(fit, given, scope))
        if arguments.dots:
            scope.note(
                f"linearHypothesis() does not pass {arguments.dots[0][0]}= on to vcov., as in R."
            )
    elif white and is_lm:
        kind = "hc3" if white is True else str(white)
        fit = applied(fit, covariance_for(fit, Name("hccm"), scope, ("type", literal((kind,)))))
    elif white:
        scope.note("For this fit linearHypothesis() ignores white.adjust=, and so does this line.")
    use_f = arguments.choice("test", ("F", "Chisq") if is_lm else ("Chisq", "F")) == "F"
    arguments.finish(["singular.ok"])
    has_its_df = fit.line.package in ("lm", "felm") or fit.code.startswith(f"{R}.coeftest")
    code = called(f"{R}.coeftest", fit.code) if use_f and not has_its_df else fit.code
    if "matrix" in restrictions:
        return Computed(called(f"{code}.wald_test", restrictions["matrix"], use_f=use_f), "test")
    texts = [restrictions.pop("texts")] if "texts" in restrictions else []
    return Computed(
        called(f"{R}.linearHypothesis", code, *texts, **restrictions, use_f=use_f), "test"
    )


def _restrictions(node: Node, arguments: Arguments) -> dict[str, Any]:
    """A "pattern" of names, "texts" of equations, or a "matrix" with its right side."""
    scope, right = arguments.scope, arguments.vector("rhs")
    is_pattern = is_call(node, "matchCoefs") and len(node.values) == 2 and not right
    if is_pattern and isinstance(node, Call) and (pattern := constant(node.values[1], scope)):
        return {"pattern": pattern[0]}
    value = scope.value(node)
    if isinstance(value, tuple) and value and all(isinstance(text, str) for text in value):
        if right and (len(right) != len(value) or any("=" in text for text in value)):
            raise cannot("rhs=", "it needs a number for each restriction that has no right side")
        return {
            "texts": [f"{a} = {b}" for a, b in zip(value, right, strict=True)]
            if right
            else list(value)
        }
    if getattr(value, "kind", "") == "vector" and not right:
        return {"texts": value.code}
    if isinstance(value, tuple) or getattr(value, "kind", "") == "matrix":
        matrix = (
            [list(value)] if isinstance(value, tuple) else Code(f"{value.code}.to_numpy(float)")
        )
        return {"matrix": (matrix, list(right)) if right else matrix}
    raise cannot(node, "the restrictions translate as text, or as a matrix that the script makes")


def _delta_method(fit: Fit, arguments: Arguments) -> str:
    """car's, whose intervals are normal."""
    expression, given = arguments.one("g.", str), arguments.take("vcov.")
    if not expression or "=" in expression or "," in expression:
        raise cannot(arguments.call, "it translates for one expression in the coefficients")
    if given is not None:
        fit = applied(fit, covariance_for(fit, given, arguments.scope))
    return called(f"{called(f'{R}.coeftest', fit.code, df=float('inf'))}.t_test", expression)


def _wald(fit: Fit, arguments: Arguments) -> str:
    """fixest's, whose F has the degrees of freedom of the fit's errors."""
    keep, drop = arguments.texts("keep"), arguments.texts("drop")
    if keep and drop:
        raise cannot(arguments.call, "it translates with keep= or with drop=")
    pattern = "|".join(keep) or "!" + "|".join(drop or ["Intercept"])
    fit = covariances.with_fixest_errors(fit, arguments)
    arguments.take("print")
    code = fit.code
    if fit.line.options.get("model"):
        arguments.scope.note("The F test has the residual df; with clusters fixest has theirs.")
        code = called(f"{R}.coeftest", code, df="residual")
    return called(f"{R}.linearHypothesis", code, pattern=pattern, use_f=True)


def _waldtest(node: Call, scope: Scope) -> Computed:
    arguments = Arguments(node, "object ...x vcov test", scope)
    fit = fit_of(arguments, "object")
    others = [_other_fit(fit, x, scope) for _, x in arguments.dots]
    if len(others) > 1:
        raise cannot(node, "it translates for two fits")
    vcov = None
    if given := arguments.take("vcov"):
        fits = [fit, *(x for x in others if isinstance(x, Fit))]
        vcov = covariance_for(max(fits, key=lambda x: len(x.line.formula)), given, scope).code
    is_f = fit.line.package in ("lm", "glm")
    test = arguments.choice("test", ("F", "Chisq") if is_f else ("Chisq", "F"))
    arguments.finish()
    codes = [x.code if isinstance(x, Fit) else x for x in others]
    return Computed(
        called("pf.compat.plm.waldtest", fit.code, *codes, vcov=vcov, test=test), "test"
    )


def _other_fit(fit: Fit, node: Node, scope: Scope) -> Fit | str:
    """A fit, or the change of formula for a formula, for some terms or for their places."""
    value = scope.value(node)
    if isinstance(value, Fit) or is_operation(value, "~"):
        return value if isinstance(value, Fit) else str(value)
    if not value or not isinstance(value, tuple):
        raise cannot(node, "it is no fit that the text makes")
    terms = parse(fit.line.formula).terms
    removed = [x if isinstance(x, str) else terms[x - 1].text for x in value]
    return " - ".join([". ~ .", *removed])


def _of_nested(node: Call, scope: Scope) -> Computed:
    """anova(), lrtest(), and car's Anova() and vif()."""
    arguments = Arguments(
        node, "mod ...x test type" if node.name[0] in "Av" else "object ...x test", scope
    )
    fit = fit_of(arguments, "mod" if node.name[0] in "Av" else "object")
    others = [_other_fit(fit, x, scope) for _, x in arguments.dots]
    line, options = fit.line, {}
    is_lm = line.package in ("lm", "glm") and line.options.get("model") is None
    by_likelihood = line.package in ("glm", "glm.nb") and not line.facts.get("is_quasi")
    takes = {
        "anova": is_lm or (by_likelihood and others),
        "Anova": is_lm and not others,
        "lrtest": is_lm or by_likelihood,
        "vif": not others and line.options.get("model") != "did",
    }
    if not takes[node.name] or (
        node.name == "anova" and not all(isinstance(x, Fit) for x in others)
    ):
        raise cannot(node, f"it does not translate in this form for a fit of {line.package}")
    if node.name == "anova":
        test = arguments.choice("test", ("F", "Chisq", "LRT") if is_lm else ("Chisq", "LRT"))
        options = {"test": "Chisq"} if is_lm and others and test != "F" else {}
    if node.name == "Anova" and arguments.vector("type") not in (None, (2,), ("II",)):
        raise cannot(node, "it translates for type II")
    arguments.finish()
    codes = [x.code if isinstance(x, Fit) else called(f"{fit.code}.update", x) for x in others]
    is_test = len(others) == 1 or (node.name == "lrtest" and not others)
    kind = "test" if is_test else "vector" if node.name == "vif" else "shown"
    return Computed(called(f"{R}.htest", fit.code, node.name, *codes, **options), kind)


def _of_residuals(node: Call, scope: Scope) -> Computed:
    """lmtest's tests take a fit, or a formula with its data."""
    name = "resettest" if node.name == "reset" else node.name
    first = "model" if name == "ncvTest" else "formula"
    arguments = Arguments(node, f"{first} {_OF_RESIDUALS[name]}", scope)
    given, data = arguments.require(first), arguments.take("data")
    is_formula = formulas.find_formula(given, scope) is not None
    arguments.give(first, call("lm", given, data=data) if is_formula else given)
    fit = fit_of(arguments, first)
    line = fit.line
    takes = ("lm",) if name == "ncvTest" else ("lm", "glm", "plm")
    if line.package not in takes or line.options.get("model") not in (
        None,
        "poisson",
        "logit",
        "probit",
    ):
        raise cannot(node, f"it translates for {' and '.join(takes)}")
    if line.package != "lm":
        scope.note(f"As in R, {name}() tests plain least squares on this fit's terms.")
    variance = formulas.find_formula(
        arguments.take("varformula") or arguments.take("var.formula"), scope
    )
    others = [] if variance is None else [_variance_fit(fit, variance, data, name, scope).code]
    order = groupings(arguments.take("order.by"), line, scope)
    options = {"order_by": order[-1] if order else None, "power": spelt(arguments.vector("power"))}
    options |= {x: arguments.number(x) for x in ("studentize", "order", "type", "alternative")}
    options |= {x: arguments.number(x) for x in ("exact", "point", "fraction")}
    arguments.finish()
    if name == "bptest" and line.package == "lm" and not (others or line.options.get("weights")):
        return Computed(called("pf.diagnostics.heteroskedasticity", fit.code, **options), "test")
    return Computed(called(f"{R}.htest", fit.code, name, *others, **options), "test")


def _variance_fit(fit: Fit, formula: Operation, data: Node | None, name: str, scope: Scope) -> Fit:
    """A fit that is made only for its terms, which are to explain the variance."""
    inner = Scope(scope.script, scope)
    data = data or (fit.line.facts.get("frame node") if name == "ncvTest" else None)
    if data is None:
        inner.names["residuals"] = Computed(Code(f"{fit.code}.resid"))
    elif fit.call is None:
        raise cannot(formula, "the fit's own formula is not in the text")
    outcome = fit.call.values[0].operands[0] if data and fit.call else Name("residuals")  # type: ignore[union-attr]
    return inner.value(call("lm", Operation("~", (outcome, formula.operands[-1])), data=data))


def _durbin_watson(fit: Fit, arguments: Arguments) -> str:
    if fit.line.package != "lm" or fit.line.options.get("weights"):
        raise cannot(arguments.call, "it translates for lm() without weights")
    arguments.scope.note("car draws this p-value at random; here it is dwtest()'s, two-sided.")
    return called(f"{R}.htest", fit.code, "dwtest", alternative="two.sided")


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(sorted(plm_tests.FUNCTIONS), plm_tests.translated),
    "fixef": _fixef,
    **dict.fromkeys(_OF_RESIDUALS, _of_residuals),
    **dict.fromkeys(["durbinWatsonTest", "dwt"], of_one_fit("model", _durbin_watson, "test")),
    **dict.fromkeys(["linearHypothesis", "lht"], _linear_hypothesis),
    "wald": of_one_fit("x keep drop vcov se cluster ssc print", _wald, "test"),
    "waldtest": _waldtest,
    "deltaMethod": of_one_fit("object g. vcov.", _delta_method),
    **dict.fromkeys(["anova", "Anova", "lrtest", "vif"], _of_nested),
}
