"""fixest's feols(), and pyfixest's."""

from itertools import product

from panelform.compat.translate import fixest_errors, formulas
from panelform.compat.translate.line import Line, read_data
from panelform.compat.translate.values import Arguments, Scope, cannot, constant, is_operation
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

_FORMALS = (
    "fml data vcov weights offset subset split fsplit split.keep split.drop cluster se ssc "
    "panel.id panel.time.step panel.duplicate.method fixef fixef.rm ..."
)
_HARMLESS = "nthreads lean verbose warn notes mem.clean combine.quick fixef.keep_names data.save"
_HARMLESS += " fixef.tol fixef.iter fixef.algo collin.tol copy_data store_data solver"
_SHIFTS = {"l": "lag", "f": "lead", "d": "diff"}
_STEPWISE = ("sw", "sw0", "csw", "csw0")
_MOST_FITS = 64


def feols(call: Call, scope: Scope) -> list[Line]:
    """A line for each fit: several outcomes and sw() ask for more than one."""
    typed = Arguments(call, _FORMALS, scope).require("fml")
    left, right = formulas.sides(typed, scope)
    instruments = None
    if is_operation(left, "~", 2) and isinstance(left, Operation):  # (y ~ x | id | d) ~ z
        (left, right), instruments = left.operands, right
    outcomes = left.values if isinstance(left, Call) and left.name in ("c", "sw") else [left]
    variants = [_stepwise(part) for part in formulas.parts(right)]
    lines: list[Line] = []
    for outcome, *parts in product(outcomes, *variants):
        if len(lines) == _MOST_FITS:
            raise cannot(typed, f"it asks for more than {_MOST_FITS} fits")
        lines.append(_one_fit(Arguments(call, _FORMALS, scope), outcome, parts, instruments))
    return lines


def _stepwise(part: Node) -> list[Node]:
    steps = next((x for x in walk(part) if isinstance(x, Call) and x.name in _STEPWISE), None)
    if steps is None:
        return [part]
    signed = formulas.signed_terms(part)
    if (True, steps) not in signed:
        raise cannot(part, f"{steps.name}() translates only as a term of its own")
    items = steps.values
    chosen = [items[: k + 1] if steps.name[0] == "c" else [items[k]] for k in range(len(items))]
    variants = []
    for choice in [items[:0], *chosen] if steps.name.endswith("0") else chosen:
        pieces = [
            f"{'+' if adds else '-'} {item}"
            for adds, term in signed
            for item in (choice if term == steps else [term])
        ]
        variants.append(parse(" ".join(pieces).removeprefix("+ ") or "1")[0])
    return variants


def _one_fit(
    arguments: Arguments, outcome: Node, parts: list[Node], instruments: Node | None
) -> Line:
    scope, frame = arguments.scope, arguments.take("data")
    endogenous = parts.pop() if instruments is not None and len(parts) > 1 else None
    if len(parts) > 2 or (instruments is not None and endogenous is None):
        raise cannot(arguments.require("fml"), "it is not y ~ terms | effects | endogenous ~ z")
    effects = _effects(parts[1:]) + [Name(name) for name in arguments.vector("fixef") or ()]
    line = Line("fixest", "", read_data(frame, scope), facts={"effects": effects})
    terms = [
        formulas.plain(rewritten(node, lambda x: _function(x, scope)), frame)
        for node in (outcome, parts[0], endogenous, instruments)
        if node is not None
    ]
    left, regressors, *iv = (formulas.each_variable(node, _power) for node in terms)
    line.formula = f"{formulas.outcome(left)} ~ {regressors}"
    line.formula += f" | {formulas.joined(effects)}" if effects else ""
    if iv:
        line.formula += f" | {iv[0]} ~ {iv[1]}"
        line.notes.append("The endogenous terms come last, and their names have no fit_ prefix.")
    line.options["index"] = _panel_id(arguments.take("panel.id"), scope) or line.data.index
    if formulas.uses_time(terms) and not line.options["index"]:
        line.notes.append("The panel is not declared in the text; pass index=(unit, time).")
    line.notes += formulas.conversion_notes(terms) + formulas.basis_notes(terms, line.data)
    line.options |= fixest_errors.of_fit(arguments, line)
    line.options["weights"] = formulas.column(arguments.take("weights"), frame, scope, "weights")
    line.options["subset"] = formulas.subset(arguments.take("subset"), line.data, terms, scope)
    rules = ("perfect_fit", "singletons", "singleton", "both", "none", "infinite_coef", "perfect")
    if arguments.choice("fixef.rm", rules) in rules[:4] and effects:
        line.options["singletons"] = "drop"
        line.notes.append(
            "fixest, since 0.13, and pyfixest drop rows that are alone in an effect's group; "
            "by default pf.fit keeps them."
        )
    if len(effects) > 1 and not str(line.options["vcov"]).startswith("~"):
        line.notes.append(
            "If the effects overlap, as firm and sector do, errors that are not clustered are a "
            "little smaller: pf.fit finds the redundant levels, and fixest assumes one an effect."
        )
    arguments.finish(["fml", *_HARMLESS.split()])
    return line


def _effects(parts: list[Node]) -> list[Node]:
    effects = [term for part in parts for _, term in formulas.signed_terms(part)]
    for effect in effects:
        if isinstance(effect, Call) and effect.name == "[":
            slope = f"i({effect.function}, {effect.values[0]})" if effect.values else "i(id, x)"
            raise cannot(effect, f"slopes are not absorbed; add {slope} to the terms instead")
    return [effect for effect in effects if not isinstance(effect, Literal)]


def _power(node: Node) -> Node:
    """Unlike lm(), fixest takes x^2 for the square."""
    return formulas.call("I", node) if is_operation(node, "^") else node


def _function(node: Node, scope: Scope) -> Node:
    if isinstance(node, Name) and node.name.startswith(".."):
        raise cannot(node, "write out the macro's terms")
    if not isinstance(node, Call):
        return node
    if node.name == "[" and node.function == Name(".") and len(node.values) == 1:
        names = constant(node.values[0], scope)
        terms = parse(" + ".join(map(str, names or ())))
        if len(terms) != 1:
            raise cannot(node, "its value is not spelt out in the text")
        return terms[0]
    if node.name == "sunab":
        raise cannot(node, "there is no Sun-Abraham estimator")
    if node.name in _SHIFTS:
        arguments = Arguments(node, "x k lag lead fill", scope)
        given = [arguments.require("x"), *map(arguments.take, ("k", "lag", "lead"))]
        arguments.finish()
        return formulas.call(_SHIFTS[node.name], *given)
    return _dummies(node, scope) if node.name == "i" else node


def _dummies(node: Call, scope: Scope) -> Call:
    arguments = Arguments(node, "factor_var var ref keep bin ref2 keep2 bin2", scope)
    factor, by, ref = arguments.require("factor_var"), arguments.take("var"), arguments.take("ref")
    arguments.finish()
    if by is not None and ref is None and constant(by, scope):
        by, ref = None, by
    if isinstance(by, Name) and by.name.startswith("i."):
        raise cannot(node, f"write the product of two factors as i({factor}):i({by.name[2:]})")
    if isinstance(ref, Name):
        if constant(ref, scope) in ((True,), (False,)):
            raise cannot(node, "give ref= the level itself")
        ref = formulas.literal(constant(ref, scope), ref)
    return formulas.call("i", factor, by, ref=ref)


def _panel_id(node: Node | None, scope: Scope) -> tuple[str, ...] | None:
    if node is None:
        return None
    names = [name.strip("` ") for item in formulas.columns(node, scope) for name in item.split(",")]
    if len(names) != 2 or "^" in "".join(names):
        raise cannot(f"panel.id = {node}", "it takes the unit's column and the period's")
    return tuple(names)
