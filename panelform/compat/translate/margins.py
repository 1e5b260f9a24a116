"""Marginal effects: the margins, marginaleffects and mfx packages."""

from collections.abc import Callable
from typing import Any

from panelform.compat.translate import formulas
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import called
from panelform.compat.translate.constants import elements
from panelform.compat.translate.covariances import applied, covariance_for, fit_of
from panelform.compat.translate.nodes import call, literal
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.values import Computed, Fit, Items, cannot, spelt
from panelform.rtext.tree import Call, Name, Node

_FAMILIES = {"logitmfx": "logit", "probitmfx": "probit", "poissonmfx": "log"}


def _margins(node: Call, scope: Scope) -> Computed:
    formals = "model ... variables vcov type by at conf_level level"
    arguments = Arguments(node, formals, scope)
    fit = fit_of(arguments, "model")
    if given := arguments.take("vcov"):
        is_named = formulas.find_formula(given, scope) or constant(given, scope)
        fit = (
            fit.with_errors({"vcov": given_errors(given, scope)})
            if is_named
            else applied(fit, covariance_for(fit, given, scope))
        )
    arguments.choice("type", ["response"])
    scope.note(
        "A 0/1 number's marginal effect here is the change from 0 to 1, as in marginaleffects; "
        "margins() takes its derivative. Both have z tests."
    )
    variables = arguments.texts("variables")
    level = arguments.vector("conf_level") or arguments.vector("level")
    options = {"at": _values(arguments.value("at"), node), "by": arguments.one("by", str)}
    arguments.finish()
    alpha = level and round(1 - level[0], 12)
    shown = [variables] if variables else []
    return Computed(
        called(f"{fit.code}.marginal_effects", *shown, **options, alpha=alpha), "effects"
    )


def _values(at: Any, node: Node) -> Any:
    if at is None:
        return None
    is_listed = isinstance(at, Items) and all(at.names)
    if not is_listed or not all(isinstance(x, tuple | Computed) for x in elements(at)):
        raise cannot(node, "at= takes a list of values by variable")
    return spelt(at)


def _mfx(node: Call, scope: Scope) -> Computed:
    """It fits the model too. Its robust errors are HC0, and its clustered ones Stata's."""
    arguments = Arguments(node, "formula data atmean robust clustervar1", scope)
    if arguments.one("atmean", bool, True):
        raise cannot(node, "effects at the means of the model's columns do not translate")
    link = _FAMILIES[node.name]
    family = call("poisson" if link == "log" else "binomial", literal((link,)))
    formula, data = arguments.require("formula"), arguments.require("data")
    fit = scope.value(call("glm", formula, family=family, data=data))
    is_robust, cluster = arguments.one("robust", bool), arguments.one("clustervar1", str)
    arguments.finish()
    assert isinstance(fit, Fit)
    if cluster:
        fit = fit.with_errors({"vcov": f"~{Name(cluster)}", "ssc": "fixest"})
    elif is_robust:
        fit = fit.with_errors({"vcov": "HC0"})
    scope.note(
        "These are each variable's average effects, with delta-method errors. mfx treats each "
        "column of a transform or interaction alone, and approximates the errors."
    )
    return Computed(called(f"{fit.code}.marginal_effects"), "effects")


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
    **dict.fromkeys(["margins", "avg_slopes", "marginaleffects", "margins_summary"], _margins),
    **dict.fromkeys(_FAMILIES, _mfx),
}
