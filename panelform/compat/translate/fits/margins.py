"""Marginal effects: the margins, marginaleffects and mfx packages."""

from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import Computed, Fit, Items, cannot, spelt
from panelform.compat.translate.fits.covariances import fit_of
from panelform.compat.translate.fits.fit_members import is_linear, taken
from panelform.compat.translate.flow.constants import elements
from panelform.compat.translate.output.table_errors import with_errors
from panelform.rtext.tree import Call, Name, Node

_LINKS = {"logitmfx": "logit", "probitmfx": "probit", "poissonmfx": "log"}


def _margins(node: Call, scope: Scope) -> Computed:
    arguments = Arguments(node, "model ... variables vcov type by at conf_level level", scope)
    fit = fit_of(arguments, "model")
    if given := arguments.take("vcov"):
        fit = with_errors(fit, given, scope)
    arguments.choice("type", ["response"])
    if fit.line.facts.get("effects") and not is_linear(fit):
        scope.note("These errors allow for the fixed effects being estimated, which R's do not.")
    if not node.name.startswith("margins") and not is_linear(fit):
        scope.note(
            "A 0/1 variable gets its change from 0 to 1, as in marginaleffects today. Version 0.9 "
            "and earlier took its derivative."
        )
    level = arguments.vector("conf_level") or arguments.vector("level")
    options = {
        "variables": arguments.texts("variables") or None,
        "at": _values(arguments.value("at"), node),
        "by": arguments.one("by", str),
        "alpha": level and round(1 - level[0], 12),
    }
    arguments.finish()
    what = "margins" if node.name.startswith("margins") else "avg_slopes"
    return Computed(taken(fit, what, **options), "effects")


def _values(at: Any, node: Node) -> Any:
    if at is None:
        return None
    is_listed = isinstance(at, Items) and all(at.names)
    if not is_listed or not all(isinstance(x, tuple | Computed) for x in elements(at)):
        raise cannot(node, "at= takes a list of values by variable")
    return spelt(at)


def _mfx(node: Call, scope: Scope) -> Computed:
    """It fits the model too. Its robust errors are HC0, and its clustered ones Stata's."""
    arguments = Arguments(node, "formula data atmean robust clustervar1 clustervar2 start", scope)
    link = _LINKS[node.name]
    family = call("poisson" if link == "log" else "binomial", literal((link,)))
    formula, data = arguments.require("formula"), arguments.require("data")
    fit = scope.value(call("glm", formula, family=family, data=data))
    assert isinstance(fit, Fit)
    is_robust, cluster = arguments.one("robust", bool), arguments.one("clustervar1", str)
    is_at_mean = arguments.one("atmean", bool, True)
    arguments.finish(["start", "control"])
    if cluster:
        scope.need(fit.line.data, [cluster])
        fit = fit.with_errors({"vcov": f"~{Name(cluster)}", "ssc": "fixest"})
    elif is_robust:
        fit = fit.with_errors({"vcov": "HC0"})
    if not is_at_mean and link != "probit":
        scope.note("mfx has a sign wrong in its errors of average derivatives, so these differ.")
    fit.line.facts["is_mfx"] = True
    return Computed(taken(fit, "mfx", atmean=None if is_at_mean else False), "effects", fit)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["margins", "avg_slopes", "marginaleffects", "margins_summary"], _margins),
    **dict.fromkeys(_LINKS, _mfx),
}
