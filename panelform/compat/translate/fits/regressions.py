"""lm, glm, glm.nb, ivreg, lfe's felm, and estimatr's lm_robust and iv_robust."""

from dataclasses import replace
from typing import Any

from panelform.compat.plm.grammar import read_formula
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import called
from panelform.compat.translate.core.scope import Scope, constant, resolved
from panelform.compat.translate.core.values import Line, cannot, is_call, is_operation, unbracketed
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.groupings import groupings
from panelform.compat.translate.fits.model_call import ModelCall
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

_KEPT_PARTS = ["model", "x", "y", "qr", "singular.ok", "keepX", "keepCX", "keepModel", "control"]
_KEPT_PARTS += ["maxit", "return_vcov", "try_cholesky", "ci", "alpha", "diagnostics", "psdef"]
_FAMILIES = {
    ("gaussian", "identity"): None,
    **{(name, "log"): "poisson" for name in ("poisson", "quasipoisson")},
    **{(name, x): x for name in ("binomial", "quasibinomial") for x in ("logit", "probit")},
    ("logit", "logit"): "logit",
    ("probit", "probit"): "probit",
    ("negbin", "log"): "negative_binomial",
}
FAMILY_FUNCTIONS = ("gaussian", "poisson", "quasipoisson", "binomial", "quasibinomial")
_OWN_FAMILY = {"fepois": "poisson", "femlm": "poisson", "fenegbin": "negbin", "glm.nb": "negbin"}
FORMALS = {
    "lm": "formula data subset weights na.action method model x y qr singular.ok contrasts offset",
    "glm": "formula family data weights subset na.action start etastart mustart offset",
    "glm.nb": "formula data weights subset na.action",
    "ivreg": "formula instruments data subset na.action weights offset",
    "felm": "formula data exactDOF subset na.action contrasts weights ... cmethod",
    "lm_robust": "formula data weights subset clusters fixed_effects se_type",
    "difference_in_means": "formula data blocks clusters weights subset",
    "iv_robust": "formula data weights subset clusters fixed_effects se_type",
    "lm.cluster": "data formula cluster weights subset",
    "glm.cluster": "data formula cluster weights subset family",
}


def family_options(model: ModelCall, has_effects: bool = False) -> dict[str, Any]:
    """The model for family=, or for a function that has a family of its own."""
    arguments, scope = model.arguments, model.scope
    node = arguments.take("family")
    family, link = _OWN_FAMILY.get(arguments.call.name, "gaussian"), None
    if isinstance(found := resolved(node, scope), Call):
        given = Arguments(found, "link", scope).take("link")
        family = found.name.strip("\"'")
        link = given and (constant(given, scope) or [str(given)])[0]
    elif node is not None:
        family = str((constant(node, scope) or [found])[0])
    key = next((x for x in _FAMILIES if x[0] == family and link in (None, x[1])), None)
    if key is None:
        known = "the families known are gaussian, poisson, logit and probit, and their quasi forms"
        raise cannot(f"family = {node}", known)
    is_binary = _FAMILIES[key] in ("logit", "probit")
    model.line.facts["is_quasi"] = family.startswith("quasi")
    return {"model": _FAMILIES[key], "correction": "none" if is_binary and has_effects else None}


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
    if is_call(left, "cbind") and len(left.values) == 1:
        left = left.values[0]
    if is_call(left, "cbind") or is_operation(left, "|"):
        raise cannot(left, "a fit has one outcome here")
    model = ModelCall(arguments, node.name.removesuffix(".cluster"), [left, right])
    first, *others = formulas.parts(right)
    terms = formulas.signed_terms(first)
    if (True, left) in terms and not isinstance(left, Operation):
        scope.note(f"R drops the outcome {left} from the terms, and so does this line.")
        first = formulas.summed([pair for pair in terms if pair != (True, left)])
    return model, left, [first, *others]


def _finish(model: ModelCall) -> list[Line]:
    line = model.finished()
    if line.package in ("felm", "lm_robust", "iv_robust") and not line.options["coding"]:
        # With R's coding the fit says so itself, and only where it applies.
        line.notes.append(f"Of collinear terms the last is dropped; {line.package} may differ.")
    model.arguments.finish(_KEPT_PARTS)
    return [model.line]


def linear_model(node: Call, scope: Scope) -> list[Line]:
    """lm, glm and glm.nb, whose errors are the plain ones, and miceadds' clustered forms."""
    model, left, parts = _start(node, scope)
    if len(parts) > 1:
        raise cannot(Operation("|", tuple(parts)), f"in {node.name}() a bar means 'or'")
    line, arguments = model.line, model.arguments
    line.formula = f"{model.outcome(left)} ~ {_right_side(parts[0], model)}"
    if node.name == "lm":  # it disregards any other argument, with a warning
        own = [*FORMALS["lm"].split(), "tol"]
        arguments.ignore(["method", *(name for name in arguments.rest() if name not in own)])
    line.options |= family_options(model)
    if line.options["model"]:
        line.options |= {"vcov": "classical", "ssc": "none"}
        model.needs_coding |= is_call(left, "factor", "as.factor")
    if line.facts["is_quasi"]:
        line.options["corrections"] = {"errors": "quasi", "df": "residual"}
    if node.name == "glm.nb":
        arguments.take("init.theta")
        if str(link := arguments.take("link")).strip("\"'") not in ("None", "log"):
            raise cannot(f"link = {link}", "a negative binomial has the log link here")
        line.options["corrections"] = {"errors": "glm.nb"}
    if node.name.endswith(".cluster"):
        clusters = groupings(arguments.require("cluster"), line, scope)
        kind = "HC1" if node.name == "lm.cluster" else "HC0"
        errors = {"errors": "vcovCL", "cluster": clusters, "type": kind, "df": float("inf")}
        line.options["corrections"] = errors
    return _finish(model)


def dynlm(node: Call, scope: Scope) -> list[Line]:
    """On plain columns, and without its operators, it is lm()."""
    arguments = Arguments(node, FORMALS["lm"], scope)
    sides = formulas.sides(arguments.require("formula"), scope)
    operators = ("L", "d", "lag", "diff", "trend", "season", "harmon")
    is_dynamic = any(is_call(x, *operators) for side in sides for x in walk(side))
    if is_dynamic or arguments.has("start") or arguments.has("end"):
        raise cannot(node, "time series are not followed; make its lags columns first")
    return linear_model(replace(node, function=Name("lm")), scope)


def _right_side(node: Node, model: ModelCall, has_effects: bool = False) -> str:
    return model.in_rs_order(model.with_offset(model.terms(node)), has_effects)


def _with_instruments(left: Node, parts: list[Node], model: ModelCall, effects: str = "") -> str:
    """y ~ x + w | z + w, or ivreg's y ~ w | x | z."""
    if len(parts) == 3:
        exogenous = formulas.signed_terms(parts[0])
        parts = [formulas.summed([*formulas.signed_terms(x), *exogenous]) for x in parts[1:]]
    if len(parts) > 2:
        raise cannot(Operation("|", tuple(parts)), "it is not y ~ terms | instruments")
    texts = [_right_side(parts[0], model, bool(effects))]
    n_used, n_needed = len(model.used), len(model.needed)
    texts += [str(model.terms(x)) for x in parts[1:]]
    # Among the instruments, a dot stands for the terms.
    model.used[n_used:] = [x for x in model.used[n_used:] if x != Name(".")]
    del model.needed[n_needed:]
    formula = read_formula(f"{model.outcome(left)} ~ {' | '.join(texts)}")
    if len({part.intercept for part in formula.parts}) > 1 and not effects:
        raise cannot(Operation("|", tuple(parts)), "the intercept is in only one of its parts")
    model.line.options["model"] = "iv" if formula.endogenous else None
    if not formula.endogenous:
        model.needed += [parse(v.text)[0] for x in formula.instruments for v in x.variables]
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
    effects = [_felm_effect(x, model) for x in formulas.effects_in(absorbed)] if absorbed else []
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
    is_miscounted = len(effects) > 2 or "[[" in "".join(effects)  # lfe does not take their rank
    if older := arguments.vector("clustervar"):
        clusters = formulas.summed([(True, Name(name)) for name in older])
    if clusters is not None:
        names = [effect(x, model) for _, x in formulas.signed_terms(clusters)]
        line.options["vcov"] = "~" + " + ".join(names)
        rules = {} if takes_fewest else {"G_df": "conventional", "t_df": "conventional"}
        line.options["corrections"] = {"K_fixef": "felm"} | rules | corrections
    elif arguments.has("weights") or (is_miscounted and not corrections):
        line.options["corrections"] = {"K_fixef": "felm"} | corrections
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
    if len(factors) == len(others) == 1:  # should the other hold labels, the fit says so
        return f"{effect(factors[0], model)}[[{model.variable(others[0])}]]"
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
    model.needs_coding |= arguments.has("weights")  # the fit then says if some are zero
    if node.name == "difference_in_means":
        line.formula = f"{model.outcome(left)} ~ factor({model.variable(parts[0])})"
        line.notes.append("The difference in means is the dummy's coefficient.")
        line.notes += [] if clusters else ["Its test has the residual df here, and Welch's in R."]
    if clusters is None:
        kind = arguments.choice("se_type", ("HC2", "HC0", "HC1", "HC3", "stata", "classical"))
        if len(listed) > 2:
            line.notes.append("estimatr counts redundant effects, so its errors can be larger.")
        line.options["vcov"] = "HC1" if kind == "stata" else kind
        return _finish(model)
    group, kind = effect(clusters, model), arguments.choice("se_type", ("CR2", "CR0", "stata"))
    line.options["vcov"] = called("pf.CR2", group.strip("`")) if kind == "CR2" else f"~{group}"
    if kind == "CR2" and arguments.has("weights"):
        if effects or line.options.get("model"):
            line.notes.append("With weights, estimatr's CR2 has another working model than pf.CR2.")
        else:
            errors = {"errors": "vcovCR", "cluster": group.strip("`"), "type": kind}
            line.options["corrections"] = errors | {"df": "Satterthwaite"}
    elif kind == "CR0":
        line.options["corrections"] = {"K_adj": False, "G_adj": False}
    elif kind == "stata" and effects:
        line.options["corrections"] = {"K_fixef": "full"}
    return _finish(model)
