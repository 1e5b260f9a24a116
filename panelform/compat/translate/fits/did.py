"""Staggered treatments: fixest's sunab(), and att_gt() with aggte() from the did package."""

from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import Computed, Data, Fit, Line, NotFollowed, cannot
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.model_call import ModelCall
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

FORMALS = (
    "yname tname idname gname xformla data panel allow_unbalanced_panel control_group anticipation "
    "weightsname alp bstrap cband biters clustervars est_method base_period"
)


def without_sunab(terms: Node, model: ModelCall) -> Node:
    """The terms with a 0/1 treatment, first, in place of sunab(cohort, period)."""
    signed = formulas.signed_terms(terms)
    found = [x for _, x in signed if isinstance(x, Call) and x.name == "sunab"]
    if not found:
        return terms
    arguments = Arguments(found[0], "cohort period ref.c ref.p ... att no_agg", model.scope)
    cohort, period = arguments.require("cohort"), arguments.require("period")
    if (
        arguments.vector("ref.p") not in (None, (-1,))
        or len(found) > 1
        or model.line.options.get("model")
    ):
        raise cannot(found[0], "Sun and Abraham's estimator here is linear, with ref.p = -1")
    arguments.finish(["att"])
    if len(model.line.facts["effects"]) != 2 or str(period) not in model.line.facts["effects"]:
        raise cannot(
            found[0], "Sun-Abraham estimates need a unit's and that period's effects alone"
        )
    # A cohort that is none of the periods is never treated.
    is_treated = Operation(
        "&", (Operation("%in%", (cohort, period)), Operation(">=", (period, cohort)))
    )
    treated = call("ifelse", call("is.na", cohort), Name("NA"), call("as.integer", is_treated))
    unit = next(x for x in model.line.facts["effects"] if x != str(period))
    model.line.options |= {
        "model": "did",
        "method": "sun_abraham",
        "index": (unit.strip("`"), str(period)),
    }
    model.line.notes.append(
        "The fit's coefficient is the average effect on the treated, R's agg = \"att\". R's "
        "coefficients by relative period are pf.compat.r.aggte(fit, 'dynamic'). Both have "
        "Welch's degrees of freedom, so their p-values are larger than R's; tables have R's. "
        "The base is the period before adoption, which is R's if the periods are 1 apart."
    )
    others = [pair for pair in signed if pair[1] is not found[0]]
    return formulas.summed([(True, model.derive(treated, "sunab")), *others])


def att_gt(node: Call, scope: Scope) -> list[Line]:
    arguments = Arguments(node, FORMALS, scope)
    names = [arguments.one(key, str) for key in ("yname", "tname", "idname", "gname")]
    if not all(names) or not arguments.one("panel", bool, True):
        raise cannot(node, "it translates for a panel, with yname, tname, idname and gname")
    outcome, period, unit, cohort = map(Name, names)
    controls = formulas.find_formula(arguments.take("xformla"), scope)
    model = ModelCall(arguments, "did", [])
    tests = (Operation(">", (cohort, Literal(0.0, "0"))), Operation(">=", (period, cohort)))
    terms: list[tuple[bool, Node]] = [(True, call("I", Operation("&", tests)))]
    terms += formulas.signed_terms(controls.operands[-1]) if controls else []
    right = model.terms(formulas.summed([x for x in terms if not isinstance(x[1], Literal)]))
    line = model.line
    line.formula = f"{model.outcome(outcome)} ~ {right} | {formulas.joined([unit, period])}"
    groups = {"nevertreated": None, "notyettreated": "not_yet_treated"}
    clusters = [x for x in arguments.texts("clustervars") if x != unit.name]
    line.options |= {
        "model": "did",
        "method": "callaway_santanna",
        "index": (unit.name, period.name),
        "control_group": groups[arguments.choice("control_group", groups)],
        "estimation_method": arguments.one("est_method", str),
        "base_period": arguments.one("base_period", str),
        "anticipation": arguments.one("anticipation", int),
        "vcov": f"~{formulas.joined(clusters)}" if clusters else None,
        "ssc": "none",
    }
    line.facts |= {"cohort": cohort.name, "alpha": (arguments.vector("alp") or (None,))[0]}
    weights = arguments.one("weightsname", str)
    line.notes += _differences(line.options, arguments.one("bstrap", bool, True), bool(weights))
    if arguments.one("allow_unbalanced_panel", bool):
        line.notes.append(
            "On an unbalanced panel the numbers differ: att_gt() pools the units as cross-sections."
        )
    else:
        used = [*names, *formulas.names_in([controls]), *clusters, *([weights] if weights else [])]
        line.data = _balanced(line.data, used, unit, period)
    model.finished()
    line.options["weights"] = weights
    scope.need(line.data, [weights or ""])
    arguments.finish(["faster_mode", "cband", "biters", "print_details", "pl", "cores"])
    return [line]


def _differences(options: dict[str, Any], is_bootstrapped: bool, is_weighted: bool) -> list[str]:
    notes = ["The fit shows the average effect, where att_gt() lists each cohort's by period."]
    if is_bootstrapped:
        notes.append("att_gt() bootstraps its errors; these are the ones that it approximates.")
    elif options["vcov"]:
        notes.append("The errors are clustered, where did 2.1 without its bootstrap does not.")
    if options["control_group"] and (
        options["anticipation"] or options["base_period"] == "universal"
    ):
        notes.append(
            "As in did since 2.1.2, a control is neither treated nor anticipating in either period "
            "compared. Earlier versions give other numbers."
        )
    if is_weighted:
        notes.append("The numbers are did's only if no unit's weight changes over time.")
    return notes


def _balanced(data: Data, columns: list[str], unit: Name, period: Name) -> Data:
    """att_gt() keeps the units that have every period, with no value missing."""
    is_complete = " & ".join(f"!is.na({Name(x)})" for x in dict.fromkeys(columns))
    has_all = f"ave({period}, {unit}, FUN = length) == n_distinct({period})"
    return data.verb("filter", is_complete).verb("filter", has_all)


def aggregated(fit: Fit, kind: str, **ends: Any) -> Computed:
    return Computed(called(f"{R}.aggte", fit.code, kind, **ends), "effects", fit)


def has_average(value: Any) -> bool:
    """Whether it is what aggte() gives, which R prints with its overall effect."""
    fit = value.fit if getattr(value, "kind", "") == "effects" else None
    return fit is not None and fit.line.package == "did"


def aggte(node: Call, scope: Scope) -> Any:
    arguments = Arguments(
        node, "MP type balance_e min_e max_e na.rm bstrap biters cband alp", scope
    )
    fit = arguments.value("MP")
    if not isinstance(fit, Fit) or fit.line.package != "did":
        raise NotFollowed("Cannot translate aggte() of what is no att_gt().")
    kind = arguments.choice("type", ("group", "simple", "dynamic", "calendar"))
    names = ("min_e", "max_e", "balance_e") if kind == "dynamic" else ()
    ends = {name: given[0] + 0 for name in names if (given := arguments.vector(name))}  # TRUE is 1
    ends["alpha"] = (arguments.vector("alp") or (fit.line.facts["alpha"],))[0]
    ends["cohort"] = fit.line.facts["cohort"] if kind in ("dynamic", "group") else None
    arguments.finish(["na.rm", "bstrap", "biters", "cband", "balance_e", "min_e"])
    if kind != "simple":
        scope.note("The overall effect and its error are in the frame's attrs.")
        scope.note("The intervals are pointwise, where did's are by default a uniform band.")
    return aggregated(fit, kind, **ends)


def _bacon(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "formula data id_var time_var quietly", scope)
    formula = formulas.find_formula(arguments.take("formula"), scope)
    index = [arguments.one(key, str) for key in ("id_var", "time_var")]
    if formula is None or not all(index) or formulas.signed_terms(formula.operands[-1])[1:]:
        raise cannot(node, "it translates for outcome ~ treatment, with id_var and time_var")
    model = ModelCall(arguments, "did", [])
    left, right = model.outcome(formula.operands[0]), model.terms(formula.operands[-1])
    model.line.formula = f"{left} ~ {right} | {formulas.joined(map(Name, index))}"
    model.line.options["index"] = tuple(index)
    line = model.finished()
    arguments.finish(["quietly"])
    scope.note("The comparisons are sorted by their type.")
    return Data(called(f"{R}.from_fit", line.code(), "bacon"))


def _imputation(node: Call, scope: Scope) -> Any:
    """didimputation's estimate, or with horizon = TRUE those from the adoption on."""
    formals = "data yname gname tname idname first_stage wname wtr horizon pretrends cluster_var"
    arguments = Arguments(node, formals, scope)
    names = [arguments.one(key, str) for key in ("yname", "gname", "tname", "idname")]
    if not all(names):
        raise cannot(node, "it needs yname, gname, tname and idname")
    outcome, cohort, period, unit = map(Name, names)
    model = ModelCall(arguments, "did", [])
    is_treated = parse(f"as.integer(!is.na({cohort}) & {cohort} > 0 & {period} >= {cohort})")[0]
    treated = model.derive(is_treated, "is_treated")
    line = model.line
    line.formula = f"{model.outcome(outcome)} ~ {treated} | {formulas.joined([unit, period])}"
    cluster = arguments.one("cluster_var", str)
    line.options |= {"model": "did", "index": (unit.name, period.name), "ssc": "none"}
    line.options["vcov"] = cluster and f"~{Name(cluster)}"
    fit, by_period = Fit(model.finished().code(), line), arguments.one("horizon", bool)
    arguments.finish()
    effects = Code(f"{fit.code}.event_study()" if by_period else f"{fit.code}.tidy()")
    return Computed(effects, "effects")


HANDLERS = {"bacon": _bacon, "did_imputation": _imputation}
