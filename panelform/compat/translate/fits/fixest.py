"""fixest's feols(), fepois(), feglm() and fenegbin(), also as pyfixest spells them."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Scope, attempt, constant, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Items,
    Line,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.fits import did, fixest_errors, formulas, regressions
from panelform.compat.translate.fits.groupings import columns_picked
from panelform.compat.translate.fits.model_call import ModelCall
from panelform.compat.translate.flow.constants import as_text, terms_of
from panelform.formula.stepwise import STEPWISE, expand
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

_SHARED = "subset split fsplit split.keep split.drop cluster se ssc panel.id panel.time.step"
_SHARED += " panel.duplicate.method fixef fixef.rm ..."
FORMALS = {
    "feols": f"fml data vcov weights offset {_SHARED}",
    "feglm": f"fml data family vcov offset weights {_SHARED}",
    "femlm": f"fml data family vcov start offset {_SHARED}",
    **dict.fromkeys(["fepois", "fenegbin"], f"fml data vcov offset weights {_SHARED}"),
}
_HARMLESS = "nthreads lean verbose warn notes mem.clean combine.quick fixef.keep_names data.save"
_HARMLESS += " fixef.tol fixef.iter fixef.algo collin.tol copy_data store_data solver glm.iter"
_HARMLESS += " glm.tol demeaned"
_SHIFTS = {"l": "lag", "f": "lead", "d": "diff"}
_FACTOR_MAKERS = ["cut", "cut2", "cut_number", "cut_interval", "cut_width"]
_FACTOR_MAKERS += ["interaction", "ordered"]
_MOST_FITS = 64


def fit(node: Call, scope: Scope) -> list[Line]:
    """A line for each fit: several outcomes and sw() ask for more than one."""
    name = node.name.rpartition(".")[2]
    defaults = scope.script.settings.get("setFixest_estimation", {})
    unnamed = [place for place, (key, _) in enumerate(node.arguments) if key is None]
    if len(unnamed) > 1 and unnamed[0] == 0 and is_operation(node.arguments[unnamed[1]][1], "~", 2):
        node = replace(node, arguments=(*node.arguments[1:], ("data", node.values[0])))  # piped in
    given = (pair for pair in node.arguments if not pair[0] or resolved(pair[1], scope) != ())
    node = replace(node, arguments=tuple(given))  # without those that hold NULL
    typed = Arguments(node, FORMALS[name], scope)
    more = tuple((key, x) for key, x in defaults.items() if not typed.has(key))
    node = replace(node, function=Name(name), arguments=(*node.arguments, *more))
    if reason := scope.script.settings.get("lost fixest"):
        scope.block(reason)
    left, right = formulas.sides(typed.require("fml"), scope)
    whole = with_macros(Operation("~", (left, right)), scope)
    is_several = any(is_call(x, *STEPWISE) for x in walk(whole)) or str(whole).startswith("c(")
    texts = expand(str(whole)) if is_several else []
    if len(texts) > _MOST_FITS:
        raise cannot(whole, f"it asks for more than {_MOST_FITS} fits")
    singles = [parse(text)[0] for text in texts] or [whole]
    return [_one_fit(Arguments(node, FORMALS[name], scope), single) for single in singles]


def with_macros(formula: Operation, scope: Scope, macros: dict[str, Node] | None = None) -> Node:
    """With the terms written out for each .[x] and ..name; a vector on the left is c(a, b)."""
    known = scope.script.settings.get("setFixest_fml", {}) | (macros or {})

    def terms(node: Node, separator: str) -> str:
        value = attempt(node, scope)
        if is_operation(value, "~"):
            return str(value.operands[-1])
        value = (
            terms_of(value, scope) if isinstance(value, Computed) and separator == " + " else value
        )
        if not isinstance(value, tuple):
            raise cannot(f".[{node}]", "its value is not spelt out in the text")
        return separator.join(filter(None, map(as_text, value))) or "1"

    def rule(node: Node) -> Node:
        if isinstance(node, Name) and node.name.startswith(".."):
            if node.name not in known:
                raise cannot(node, "write out the macro's terms")
            return _one_statement(terms(known[node.name], " + "), node)
        if not (isinstance(node, Call) and node.bracket == "[" and isinstance(node.function, Name)):
            return node
        stem = node.function.name
        if not stem.endswith(".") or len(node.values) != 1:
            return node
        text = terms(node.values[0], f" + {stem[:-1]}")
        if len(node.arguments) == 2:  # .[, x] lists them as arguments
            return _one_statement(f"` `({text.replace(' + ', ', ')})", node)
        return _one_statement(stem[:-1] + text, node)

    def spliced(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        lists = [x.arguments if is_call(x, "` `") else [(key, x)] for key, x in node.arguments]
        return replace(node, arguments=tuple(pair for pairs in lists for pair in pairs))

    sides = [rewritten(rewritten(x, rule), spliced) for x in formula.operands]
    first = formula.operands[0]
    if is_operation(first, "~", 2):
        return Operation("~", (with_macros(first, scope, macros), sides[1]))
    if (
        len(sides) == 2
        and isinstance(first, Call)
        and first.bracket == "["
        and is_operation(sides[0], "+")
    ):
        sides[0] = call("c", *sides[0].operands)
    return _one_statement(str(Operation("~", tuple(sides))), formula)


def _one_statement(text: str, node: Node) -> Node:
    statements = parse(text)
    if len(statements) != 1:
        raise cannot(node, "its value is no part of a formula")
    return statements[0]


def expanded(node: Call, scope: Scope) -> Node:
    """xpd()."""
    arguments = Arguments(node, "fml ...x", scope)
    formula = formulas.find_formula(arguments.require("fml"), scope)
    if formula is None or not all((key or "").startswith("..") for key, _ in arguments.dots):
        raise cannot(node, "it translates with a formula and its macros")
    return with_macros(formula, scope, {str(key): x for key, x in arguments.dots})


def _one_fit(arguments: Arguments, whole: Any) -> Line:
    scope, (left, right), instruments = arguments.scope, whole.operands, None
    if is_operation(left, "~", 2):  # (y ~ x | id | d) ~ z
        (left, right), instruments = left.operands, right
    parts = formulas.parts(right)
    endogenous = parts.pop() if instruments is not None and len(parts) > 1 else None
    if len(parts) > 2 or (instruments is not None and endogenous is None):
        raise cannot(whole, "it is not y ~ terms | effects | endogenous ~ z")
    model = ModelCall(arguments, "fixest", [whole])
    line = model.line
    listed = [term for part in parts[1:] for term in formulas.effects_in(part)]
    listed += [Name(name) for name in arguments.vector("fixef") or ()]
    effects = [_effect(x, model) for x in listed if not isinstance(x, Literal)]
    line.facts["effects"] = [effect.partition("[")[0] for effect in effects if "[[" not in effect]
    line.facts["has_slopes"] = "[" in "".join(effects)
    line.options |= regressions.family_options(model, has_effects=bool(effects))
    line.options["index"] = _panel_id(arguments.take("panel.id"), scope) or line.data.index
    regressors = _terms(did.without_sunab(parts[0], model), model)
    line.notes += _factors_as_numbers(parts[0], line)
    line.formula = f"{model.outcome(_functions(left, model))} ~ "
    line.formula += model.in_rs_order(model.with_offset(regressors), bool(effects))
    line.formula += f" | {' + '.join(effects)}" if effects else ""
    if endogenous is not None and instruments is not None:
        line.formula += f" | {_terms(endogenous, model)} ~ {_terms(instruments, model)}"
        line.notes.append("The endogenous terms come last, and their names have no fit_ prefix.")
        line.notes.append(
            "The printed tests of the instruments use the fit's errors. fixest's first-stage F, "
            "Wu-Hausman and Sargan always use classical ones, as fitstat() does here."
        )
        line.facts["is_reordered"] = True
    if formulas.uses_time(model.used) and not line.options["index"]:
        line.notes.append("The panel is not declared in the text; pass index=(unit, time).")
    if arguments.choice("panel.time.step", ("unitary", "consecutive")) == "consecutive":
        line.options["periods"] = "observed"
    line.facts["has_lags"] = formulas.uses_time(model.used)
    _name_clusters(model)
    line.options |= fixest_errors.of_fit(arguments, line)
    _drop_singletons(arguments, line)
    line.notes += _notes_on_effects(line)
    line.facts["shows_whole"] = arguments.has("fsplit")
    if split := arguments.take("split") or arguments.take("fsplit"):
        line.options["split"] = formulas.column(split, model.frame, scope, "split")
        scope.need(line.data, [line.options["split"]])
        model.needs_coding = True  # for the order of the samples
    is_by_rows = bool(formulas.bases_in(model.used)) or line.facts.get("over_time", False)
    if is_by_rows and line.facts["has_lags"] and arguments.has("subset"):
        line.notes.append(
            "fixest applies subset= after its lags but before a basis or the errors' lags; here it "
            "is after all of them, so the numbers can differ."
        )
    model.finished(filters_first=is_by_rows)
    if arguments.one("only.coef", bool):
        raise cannot(arguments.call, "only.coef=TRUE gives no fit")
    arguments.finish(["fml", *_HARMLESS.split()])
    return line


def _factors_as_numbers(terms: Node, line: Line) -> list[str]:
    """fixest makes dummies only if the terms name a column of labels, or have the word "factor"."""
    plain = [
        x for _, x in formulas.signed_terms(terms) if not any(is_call(y, "i") for y in walk(x))
    ]
    names = set(formulas.names_in(plain))
    if any("factor" in str(x) for x in plain) or not names.isdisjoint(line.data.factors):
        return []
    return [
        f"If every column among the terms is numeric, fixest takes the codes of {x} as one number. "
        f"Here it is a factor, so the numbers differ; in R write factor({x})."
        for term in plain
        for x in walk(term)
        if is_call(x, *_FACTOR_MAKERS) and not _is_converted(x, term)
    ]


def _is_converted(factor: Node, term: Node) -> bool:
    return any(is_call(x, "as.numeric", "as.integer") and factor in x.values for x in walk(term))


def _name_clusters(model: ModelCall) -> None:
    """Make a column of each cluster that is an expression, or is not in the fit's own frame."""
    arguments = model.arguments
    node = arguments.take("cluster")
    if node is None:
        return
    formula = formulas.find_formula(node, model.scope)
    frame, names = columns_picked(node, model.scope)
    is_vector = isinstance(node, Name) and isinstance(attempt(node, model.scope), Computed)
    if formula or is_vector or (frame not in (None, model.frame) and len(names) == 1):
        terms = formulas.effects_in(formula.operands[-1]) if formula else [node]
        listed = [model.derive(x) if is_vector else x for x in terms]
        node = parse("~" + " + ".join(_effect(unbracketed(x), model) for x in listed))[0]
    arguments.give("cluster", node)


def _drop_singletons(arguments: Arguments, line: Line) -> None:
    rules = ("perfect_fit", "singletons", "singleton", "both", "perfect", "none", "infinite_coef")
    drops = arguments.choice("fixef.rm", rules) in rules[:5] and line.facts["effects"]
    if drops and line.options.get("model") in (None, "poisson", "negative_binomial"):
        line.options["singletons"] = "drop"
        line.notes.append(
            "fixest, since 0.13, and pyfixest drop rows that are alone in an effect's group; "
            "by default pf.fit keeps them."
        )


def _notes_on_effects(line: Line) -> list[str]:
    model, effects = line.options.get("model"), line.facts["effects"]
    has_slopes = line.facts["has_slopes"]
    is_counted_as_in_fixest = model == "did" or line.options.get("corrections")
    applies = {
        "fixest's errors are these, unless the effects are nested (firms in sectors) or "
        "unconnected: then they are a little too large.": len(effects) > 1
        and not is_counted_as_in_fixest,
        "With effects fenegbin's robust errors differ a little from its own fit with dummies, and "
        "so from these.": model == "negative_binomial" and effects and line.options.get("vcov"),
        "With slopes on a variable far from zero, such as a year, fixest may stop short of the "
        "solution. Centre it in R if the estimates differ.": has_slopes and len(effects) > 1,
        "Rows that a varying slope predicts perfectly are dropped here. fixest counts them, so its "
        "errors then differ a little.": model and has_slopes,
    }
    return [note for note, holds in applies.items() if holds]


def _effect(node: Node, model: ModelCall) -> str:
    """id, a^b, id[t], id[[t]], or a:b, whose groups are the values of the numbers' product."""
    if is_operation(node, ":"):
        model.line.notes.append(f"As in fixest, {node} is a product of numbers; ^ crosses groups.")
        return str(model.derive(_as_product(node), str(node)))
    if is_operation(node, "^"):
        return "^".join(_effect(part, model) for part in node.operands)
    if isinstance(node, Call) and node.bracket != "(" and node.function != model.frame:
        slopes = (
            model.variable(call("I", x) if isinstance(x, Operation) else x) for x in node.values
        )
        closing = "]" * len(node.bracket)
        return (
            f"{_effect(node.function, model)}{node.bracket}{', '.join(map(str, slopes))}{closing}"
        )
    return regressions.effect(node, model)


def _as_product(node: Node) -> Node:
    return (
        Operation("*", tuple(map(_as_product, node.operands))) if is_operation(node, ":") else node
    )


def _terms(node: Node, model: ModelCall) -> Node:
    """Unlike lm(), fixest takes any x^2 for a square, and gives i(g):x a slope for every level."""

    def powers(node: Node) -> Node:
        if is_operation(node, "^"):
            return call("I", node)
        if not isinstance(node, Operation) or node.operator not in ("+", "-", "*", ":", "/", "("):
            return node
        return Operation(node.operator, tuple(map(powers, node.operands)))

    terms: list[tuple[bool, Node]] = []
    products: list[tuple[bool, Node]] = []
    for adds, term in formulas.signed_terms(model.terms(powers(_functions(node, model)))):
        pair = term.operands if is_operation(term, ":", 2) or is_operation(term, "*", 2) else ()
        bare = [x for x in pair if isinstance(x, Call) and x.name == "i" and len(x.values) == 1]
        others = [
            x
            for x in pair
            if not is_call(x, "i", "factor", "as.factor") and not isinstance(x, Operation)
        ]
        if not (adds and len(bare) == len(others) == 1):
            terms.append((adds, term))
            continue
        terms += [(True, x) for x in pair] if is_operation(term, "*") else []
        products.append((True, call("i", bare[0].values[0], others[0])))
    return formulas.summed([*terms, *products])


def _functions(node: Node, model: ModelCall) -> Node:
    return rewritten(node, lambda part: _function(part, model))


def _function(node: Node, model: ModelCall) -> Node:
    if is_call(node, "lag", "lead"):
        model.line.notes.append(
            f"In fixest only l() and f() follow the panel, and {node} does not. Here it does, so "
            "the numbers differ."
        )
    if not isinstance(node, Call) or node.name not in (*_SHIFTS, "i"):
        return node
    if node.name == "i":
        return _dummies(node, model)
    arguments = Arguments(node, "x k fill lag lead", model.scope)
    steps = next(filter(None, map(arguments.take, ("k", "lag", "lead"))), None)
    if isinstance(steps, Name) and (known := constant(steps, model.scope)):
        steps = literal(known)
    shifted, fill = call(_SHIFTS[node.name], arguments.require("x"), steps), arguments.take("fill")
    arguments.finish()
    return (
        shifted
        if fill in (None, Name("NA"))
        else call("ifelse", call("is.na", shifted), fill, shifted)
    )


def _dummies(node: Call, model: ModelCall) -> Node:
    scope = model.scope
    arguments = Arguments(node, "factor_var var ref keep bin ref2 keep2 bin2", scope)
    factor, by, ref = arguments.require("factor_var"), arguments.take("var"), arguments.take("ref")
    if bins := arguments.take("bin"):
        factor = _binned(factor, bins, model)
    if by is not None and ref is None and not isinstance(by, Name) and constant(by, scope):
        by, ref = None, by
    chosen = {"ref": _levels(ref, scope), "keep": _levels(arguments.take("keep"), scope)}
    other: Node | None = (
        Name(by.name[2:]) if isinstance(by, Name) and by.name.startswith("i.") else None
    )
    if is_call(by, "factor", "as.factor") or getattr(by, "name", "") in model.line.data.factors:
        other = by
    if other is None:
        arguments.finish()
        return call("i", factor, by, **chosen)
    if not any(chosen.values()):  # the first cell is then the base
        arguments.finish()
        return call("i", factor, other if other is by else call("factor", other))
    ref2, keep2 = (_levels(arguments.take(name), scope) for name in ("ref2", "keep2"))
    arguments.finish()
    none = call("c")  # of two factors fixest leaves out only the levels that are named
    first = call("i", factor, ref=chosen["ref"] or none, keep=chosen["keep"])
    return Operation(":", (first, call("i", other, ref=ref2 or none, keep=keep2)))


def _levels(node: Node | None, scope: Scope) -> Node | None:
    """ref= or keep= of i()."""
    if node is None:
        return None
    levels = constant(node, scope)
    if not levels or any(level is True or str(level).startswith("@") for level in levels):
        raise cannot(node, "give i() the levels themselves")
    is_spelt_out = not formulas.names_in([node]) and "seq" not in str(node)
    return node if is_spelt_out else literal(levels)


def _binned(factor: Node, bins: Node, model: ModelCall) -> Node:
    """bin = list("5" = 5:8), for numbers that are gathered under a number."""
    listed = attempt(bins, model.scope)
    are_numbers = isinstance(listed, Items) and all(
        (x or "").lstrip("-").isdecimal() for x in listed.names
    )
    if not are_numbers or not all(isinstance(levels, tuple) for levels in listed.values):
        raise cannot(f"bin = {bins}", "it translates for numbers that are gathered under a number")
    binned = factor
    for name, levels in zip(listed.names, listed.values, strict=True):
        binned = call(
            "ifelse", Operation("%in%", (factor, literal(levels))), literal((int(name),)), binned
        )
    return model.derive(binned, f"{factor}_binned")


def _panel_id(node: Node | None, scope: Scope) -> tuple[str, ...] | None:
    if node is None:
        return None
    names = [name.strip("` ") for item in formulas.columns(node, scope) for name in item.split(",")]
    if len(names) != 2 or "^" in "".join(names):
        raise cannot(f"panel.id = {node}", "it takes the unit's column and the period's")
    return tuple(names)
