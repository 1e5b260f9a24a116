"""lm, glm, glm.nb, ivreg, lfe's felm, and estimatr's lm_robust and iv_robust."""

from typing import Any

from panelform.compat.plm.grammar import read_formula
from panelform.compat.translate import formulas
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import called
from panelform.compat.translate.model_call import ModelCall
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.values import Line, cannot, is_call, is_operation, unbracketed
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

_KEPT_PARTS = ["model", "x", "y", "qr", "singular.ok", "keepX", "keepCX", "keepModel", "control"]
_KEPT_PARTS += ["maxit", "return_vcov", "try_cholesky", "ci", "alpha", "diagnostics", "psdef"]
_FAMILIES = {
    ("gaussian", "identity"): None,
    ("poisson", "log"): "poisson",
    ("binomial", "logit"): "logit",
    ("binomial", "probit"): "probit",
    ("logit", "logit"): "logit",
    ("probit", "probit"): "probit",
    ("negbin", "log"): "negative_binomial",
}
_OWN_FAMILY = {"fepois": "poisson", "femlm": "poisson", "fenegbin": "negbin", "glm.nb": "negbin"}
FORMALS = {
    "lm": "formula data subset weights na.action method model x y qr singular.ok contrasts offset",
    "glm": "formula family data weights subset na.action start etastart mustart offset",
    "glm.nb": "formula data weights subset na.action",
    "ivreg": "formula instruments data subset na.action weights offset",
    "felm": "formula data exactDOF subset na.action contrasts weights ... cmethod",
    "lm_robust": "formula data weights subset clusters fixed_effects se_type",
    "iv_robust": "formula data weights subset clusters fixed_effects se_type",
    "lm.cluster": "data formula cluster weights subset",
}


def family_options(arguments: Arguments, has_effects: bool = False) -> dict[str, Any]:
    """The model for family=, or for a function that has a family of its own."""
    node, scope = arguments.take("family"), arguments.scope
    family, link = _OWN_FAMILY.get(arguments.call.name, "gaussian"), None
    if isinstance(node, Call):
        given = Arguments(node, "link", scope).take("link")
        family, link = node.name, given and (constant(given, scope) or [str(given)])[0]
    elif node is not None:
        family = str((constant(node, scope) or [node])[0])
    key = next((x for x in _FAMILIES if x[0] == family and link in (None, x[1])), None)
    if key is None:
        raise cannot(f"family = {node}", "the families known are gaussian, poisson and binomial")
    is_corrected = _FAMILIES[key] in ("logit", "probit") and has_effects
    return {"model": _FAMILIES[key], "correction": "none" if is_corrected else None}


def effect(node: Node, model: ModelCall) -> str:
    """One grouping for after the bar."""
    node = unbracketed(node)
    if (
        isinstance(node, Call)
        and node.name in ("factor", "as.factor", "interaction")
        and node.values
    ):
        return "^".join(effect(x, model) for key, x in node.arguments if x and key is None)
    found = model.variable(node)
    return formulas.joined([found if isinstance(found, Name) else model.derive(node)])


def _start(node: Call, scope: Scope) -> tuple[ModelCall, Node, list[Node]]:
    arguments = Arguments(node, FORMALS[node.name], scope)
    left, right = formulas.sides(arguments.require("formula"), scope)
    if is_call(left, "cbind") or is_operation(left, "|"):
        raise cannot(left, "a fit has one outcome here")
    return ModelCall(arguments, node.name, [left, right]), left, formulas.parts(right)


def _finish(model: ModelCall) -> list[Line]:
    model.finished()
    model.arguments.finish(_KEPT_PARTS)
    return [model.line]


def linear_model(node: Call, scope: Scope) -> list[Line]:
    """lm, glm and glm.nb, whose errors are the plain ones."""
    model, left, parts = _start(node, scope)
    if len(parts) > 1:
        raise cannot(Operation("|", tuple(parts)), f"in {node.name}() a bar means 'or'")
    line = model.line
    line.formula = f"{model.outcome(left)} ~ {_right_side(parts[0], model)}"
    line.options |= family_options(model.arguments)
    if line.options["model"]:
        line.options |= {"vcov": "classical", "ssc": "none"}
    if node.name == "glm.nb":
        line.notes.append(
            "glm.nb() holds the dispersion fixed in its errors, so they differ a little."
        )
    if node.name == "lm.cluster":
        line.options["vcov"] = "~" + " + ".join(
            formulas.columns(model.arguments.require("cluster"), scope)
        )
        line.notes.append("lm.cluster() has z tests; here they are t tests on the clusters.")
    return _finish(model)


def _right_side(node: Node, model: ModelCall, has_effects: bool = False) -> str:
    return model.in_rs_order(model.with_offset(model.terms(node)), has_effects)


def _with_instruments(left: Node, parts: list[Node], model: ModelCall, effects: str = "") -> str:
    """y ~ x + w | z + w, or ivreg's y ~ w | x | z."""
    if len(parts) == 3:
        exogenous = formulas.signed_terms(parts[0])
        parts = [formulas.summed([*formulas.signed_terms(x), *exogenous]) for x in parts[1:]]
    if len(parts) > 2:
        raise cannot(Operation("|", tuple(parts)), "it is not y ~ terms | instruments")
    texts = [_right_side(parts[0], model, bool(effects)), *(str(model.terms(x)) for x in parts[1:])]
    formula = read_formula(f"{model.outcome(left)} ~ {' | '.join(texts)}")
    if len({part.intercept for part in formula.parts}) > 1 and not effects:
        raise cannot(Operation("|", tuple(parts)), "the intercept is in only one of its parts")
    model.line.options["model"] = "iv" if formula.endogenous else None
    return formula.native(effects)


def ivreg(node: Call, scope: Scope) -> list[Line]:
    given = [x for key, x in node.arguments if key is None]
    if (
        len(given) == 2
        and "data" not in dict(node.arguments)
        and not formulas.find_formula(given[1], scope)
    ):
        raise cannot(node, "its second argument is the instruments; write data=")
    model, left, parts = _start(node, scope)
    if instruments := formulas.find_formula(model.arguments.take("instruments"), scope):
        parts.append(instruments.operands[-1])
    model.line.formula = _with_instruments(left, parts, model)
    return _finish(model)


def felm(node: Call, scope: Scope) -> list[Line]:
    """y ~ terms | effects | (endogenous ~ instruments) | clusters."""
    model, left, parts = _start(node, scope)
    line, arguments = model.line, model.arguments
    listed = [None if isinstance(x, Literal) else x for x in parts]
    _, absorbed, block, clusters, *others = [*listed, None, None, None]
    if any(others):
        raise cannot(Operation("|", tuple(parts)), "felm() takes at most four parts")
    effects = (
        [_felm_effect(x, model) for _, x in formulas.signed_terms(absorbed)] if absorbed else []
    )
    line.formula = f"{model.outcome(left)} ~ {_right_side(parts[0], model, bool(effects))}"
    line.formula += f" | {' + '.join(effects)}" if effects else ""
    if block is not None:
        if not is_operation(inner := unbracketed(block), "~", 2):
            raise cannot(block, "felm() takes instruments as (x ~ z)")
        endogenous = formulas.summed([(True, x) for x in formulas.parts(inner.operands[0])])
        excluded = [
            x for x in formulas.signed_terms(inner.operands[1]) if not isinstance(x[1], Literal)
        ]
        line.formula += f" | {model.terms(endogenous)} ~ {model.terms(formulas.summed(excluded))}"
    takes_fewest = arguments.choice("cmethod", ("cgm", "cgm2", "reghdfe")) != "cgm"
    corrections: dict[str, Any] = {"K_exact": True} if arguments.one("exactDOF", bool) else {}
    if clusters is not None:
        names = [effect(x, model) for _, x in formulas.signed_terms(clusters)]
        line.options["vcov"] = "~" + " + ".join(names)
        rules = {} if takes_fewest else {"G_df": "conventional", "t_df": "conventional"}
        line.options["corrections"] = {"K_fixef": "felm"} | rules | corrections
    if len(effects) > 2 and not corrections:
        line.notes.append(
            "If more than two effects overlap, the errors can differ a little from R's: pf.fit "
            "finds the redundant levels, and felm() assumes one for each further effect."
        )
    return _finish(model)


def _felm_effect(node: Node, model: ModelCall) -> str:
    """In lfe a:b crosses two factors, or gives the factor a slope if the other is a number."""
    if not isinstance(node, Operation) or node.operator != ":":
        return effect(node, model)
    made = [Name(name) for name in model.line.data.factors]
    factors = [x for x in node.operands if is_call(x, "factor", "as.factor") or x in made]
    others = [x for x in node.operands if x not in factors]
    if len(factors) == 2:
        return "^".join(effect(x, model) for x in factors)
    raise cannot(node, f"whether {others[0]} is a factor is not in the text: write a^b or a[[x]]")


def robust(node: Call, scope: Scope) -> list[Line]:
    """estimatr's defaults are HC2, and with clusters CR2."""
    model, left, parts = _start(node, scope)
    line, arguments = model.line, model.arguments
    given = arguments.take("fixed_effects")
    absorbed = formulas.find_formula(given, scope)
    listed = formulas.signed_terms(absorbed.operands[-1] if absorbed else given) if given else []
    effects = " + ".join(effect(x, model) for _, x in listed)
    if node.name == "iv_robust":
        line.formula = _with_instruments(left, parts, model, effects)
    else:
        if parts[1:]:
            raise cannot(Operation("|", tuple(parts)), "in lm_robust() a bar means 'or'")
        line.formula = f"{model.outcome(left)} ~ {_right_side(parts[0], model, bool(effects))}"
        line.formula += f" | {effects}" if effects else ""
    clusters = arguments.take("clusters")
    if clusters is None:
        kind = arguments.choice("se_type", ("HC2", "HC0", "HC1", "HC3", "stata", "classical"))
        line.options["vcov"] = "HC1" if kind == "stata" else kind
        return _finish(model)
    group, kind = effect(clusters, model), arguments.choice("se_type", ("CR2", "CR0", "stata"))
    line.options["vcov"] = called("pf.CR2", group.strip("`")) if kind == "CR2" else f"~{group}"
    if kind == "CR0":
        line.options["corrections"] = {"K_adj": False, "G_adj": False}
    elif kind == "stata" and effects:
        line.options["corrections"] = {"K_fixef": "full"}
    return _finish(model)
