"""The functions that fit a model, and update()."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.api import explain
from panelform.compat.plm.translation import LONG_PANELS
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.scope import Handler, Scope, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Fit,
    Items,
    Line,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
)
from panelform.compat.translate.fits import did, fixest, formulas, matrices, plm, regressions, xtdml
from panelform.compat.translate.fits.results import show
from panelform.compat.translate.flow.constants import as_formula, with_dots
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Name, Node, Operation

ESTIMATORS: dict[str, Callable[[Call, Scope], list[Line]]] = {
    "plm": plm.plm,
    "pgmm": plm.pgmm,
    **dict.fromkeys(LONG_PANELS, plm.long_panel),
    **dict.fromkeys(fixest.FORMALS, fixest.fit),
    **dict.fromkeys(["lm", "glm", "glm.nb", "lm.cluster", "glm.cluster"], regressions.linear_model),
    "dynlm": regressions.dynlm,
    "ivreg": regressions.ivreg,
    "felm": regressions.felm,
    **dict.fromkeys(["lm_robust", "iv_robust", "difference_in_means"], regressions.robust),
    "att_gt": did.att_gt,
    "xtdml_plr$new": xtdml.plr,
}
OTHER_MODELS = ("pglm", "pldv", "feNmlm", "lmer", "glmer", "gls", "rq", "tobit", "gam")
_FORMALS = regressions.FORMALS | fixest.FORMALS


def _fit(node: Call, scope: Scope) -> Any:
    node, scope = matrices.in_columns(_formula_first(node, scope), scope)
    if reason := scope.script.settings.get("lost all"):
        scope.block(reason)
    name = node.name.removeprefix("pf.").removeprefix("pyfixest.")
    scope.script.spend(50)
    lines = [_checked(line) for line in ESTIMATORS[name](node, scope)]
    fits = [
        _as_value(line, _with_formula(node, scope) if len(lines) == 1 else None, scope)
        for line in lines
    ]
    if lines[1:] and lines[0].options.get("split"):
        return _by_sample(fits, node)
    return fits[0] if len(fits) == 1 else Items(tuple(fits), (None,) * len(fits))


def _formula_first(node: Call, scope: Scope) -> Call:
    """fixest also takes the data first, as a pipe gives it."""
    if node.name not in fixest.FORMALS or [key for key, _ in node.arguments[:2]] != [None, None]:
        return node
    data, formula, *others = node.arguments
    given = resolved(formula[1], scope)
    is_formula = is_operation(given, "~", 2) or is_call(given, "as.formula", "reformulate", "xpd")
    return replace(node, arguments=(formula, data, *others)) if is_formula else node


def _by_sample(splits: list[Computed], node: Call) -> Computed:
    """fixest lists all the fits of one sample before those of the next."""
    lines = [split.fit.line for split in splits if split.fit]
    is_alike = all(
        line.facts["effects"] == lines[0].facts["effects"] for line in lines
    )  # then the first can stand for each, when other errors are asked for
    if not is_alike:
        raise cannot(node, "with split=, fit each set of effects in a call of its own")
    code = called(f"{R}.from_fit", [split.code for split in splits], "by_sample")
    return replace(splits[0], code=code)


def _as_value(line: Line, node: Call | None, scope: Scope) -> Any:
    scope.note(*line.notes)
    line.notes.clear()
    fit = Fit(line.code(), line, node)
    if line.facts.get("shows_whole"):
        whole = replace(line, options=line.options | {"split": None}).code()
        return Computed(Code(f'{{"Full sample": {whole}, **{fit.code}}}'), "fits", fit)
    return Computed(fit.code, "fits", fit) if line.options.get("split") else fit


def _with_formula(node: Call, scope: Scope) -> Call | None:
    """The call with each argument under its name, and first its formula as it is now."""
    formals = _FORMALS.get(node.name, "formula data subset weights").split()
    key = "fml" if "fml" in formals else "formula"
    if node.name in ("att_gt", "xtdml_plr$new"):
        return None
    named = {
        next((x for x in formals if x.startswith(k)), k) if k not in formals else k: v
        for k, v in node.arguments
        if k
    }
    free = [name for name in formals if name not in named]
    given = [x for k, x in node.arguments if k is None]
    if len(given) > len(free) or (node.name not in _FORMALS and len(given) > 2):
        return None
    named |= dict(zip(free, given, strict=False))
    formula = formulas.find_formula(named.pop(key, None), scope)
    return None if formula is None else Call(node.function, ((key, formula), *named.items()))


def _checked(line: Line) -> Line:
    """Refuse now what pf.fit would refuse, as far as that shows without the data."""
    options = {k: v for k, v in line.options.items() if v is not None and not _has_code(v)}
    explain(line.formula, **{k: v for k, v in options.items() if k not in ("corrections", "split")})
    return line


def _has_code(value: Any) -> bool:
    values = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return isinstance(value, Code) or any(map(_has_code, values))


def _update(node: Call, scope: Scope) -> Any:
    """As in R, the old call is made again with the changes, on the data as it is now."""
    arguments = Arguments(node, "object formula. ...x fml.update fml", scope)
    old = arguments.value("object")
    change = next(filter(None, map(arguments.take, ("formula.", "fml.update", "fml"))), None)
    new = change and as_formula(scope.value(change), change)
    if is_operation(old, "~") and new and not arguments.dots:
        return updated(old, new)
    if (
        not isinstance(old, Fit)
        or old.call is None
        or any(key is None for key, _ in arguments.dots)
    ):
        raise NotFollowed("Cannot translate update() of this.")
    (key, formula), *others = old.call.arguments
    given = dict(others) | dict(arguments.dots)
    if {"vcov", "cluster", "se"} & dict(arguments.dots).keys():
        given = {k: x for k, x in given.items() if k not in ("vcov", "cluster", "se")} | dict(
            arguments.dots
        )
    whole = formula if new is None else updated(formula, new)
    return scope.value(Call(old.call.function, ((key, whole), *given.items()), span=node.span))


def updated(old: Any, new: Any) -> Node:
    """Part by part between the bars; the parts that `new` does not reach are kept."""
    if is_operation(old.operands[0], "~") or is_operation(new.operands[0], "~"):
        if is_operation(new.operands[0], "~") or len(formulas.parts(new.operands[-1])) >= len(
            formulas.parts(old.operands[0].operands[1])
        ):
            raise cannot(new, "update() does not reach a formula's instruments here")
        return Operation("~", (updated(old.operands[0], new), old.operands[1]))
    olds, news = formulas.parts(old.operands[-1]), formulas.parts(new.operands[-1])
    parts = [
        _tidied(with_dots(x, y))
        for x, y in zip(news, [*olds, *[parse("0")[0]] * len(news)], strict=False)
    ]
    parts += olds[len(news) :]
    left = old.operands[:-1]
    if len(new.operands) == 2:
        left = (with_dots(new.operands[0], left[0]) if left else new.operands[0],)
    return parse(
        str(Operation("~", (*left, Operation("|", tuple(parts)) if parts[1:] else parts[0])))
    )[0]


def _tidied(node: Node) -> Node:
    """Without a term that is added and then removed."""
    terms: list[tuple[bool, Node]] = []
    for adds, term in formulas.signed_terms(node):
        if (
            not adds
            and (True, term) in terms
            and not any(isinstance(x, Operation) and x.operator != ":" for _, x in terms)
        ):
            terms = [pair for pair in terms if pair != (True, term)]
        else:
            terms.append((adds, term))
    return formulas.summed(terms)


def method(node: Call, scope: Scope) -> Handler | None:
    """The handler of an xtdml object's method."""
    owner, _, name = node.name.partition("$")
    held = scope.find(owner)
    if name == "clone" and xtdml.find_learner(node, scope):
        return xtdml.find_learner
    if isinstance(getattr(held, "stand_in", held), Fit) and name in ("fit", "summary", "print"):
        return lambda node, scope: () if name == "fit" else scope.value(Name(owner))
    return None


def finish(scope: Scope) -> None:
    """xtdml's data says all but the learners, so alone it is a fit too."""
    script = scope.script
    if not script.has_fit and not script.failures and (line := script.settings.get("xtdml data")):
        show(_as_value(line, None, scope), scope)


def _unknown_model(node: Call, scope: Scope) -> Any:
    raise cannot(f"{node.name}()", "panelform has no such model")


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(ESTIMATORS, _fit),
    **dict.fromkeys(OTHER_MODELS, _unknown_model),
    "update": _update,
    **dict.fromkeys(regressions.FAMILY_FUNCTIONS, lambda node, scope: node),
    "xpd": fixest.expanded,
    "aggte": did.aggte,
    xtdml.CONSTRUCTOR: xtdml.prepare,
    # These are read where they are used.
    **dict.fromkeys(["lrn", "ssc", "dof", "conley"], lambda node, scope: node),
}
