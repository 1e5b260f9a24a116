"""The clusters and orders that a covariance is given: columns of the fit's data, or vectors."""

import re
from typing import Any

from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call, member_name
from panelform.compat.translate.core.scope import Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Line,
    cannot,
    is_call,
    is_operation,
    spelt,
    unbracketed,
)
from panelform.compat.translate.fits import formulas
from panelform.rtext.tree import Call, Name, Node, Operation


def groupings(node: Node | None, line: Line, scope: Scope) -> list[Any]:
    """Each as the name of one of the fit's own columns, or as the Code of a vector."""
    if node is None:
        return []
    if formula := formulas.find_formula(node, scope):
        terms = formulas.signed_terms(formula.operands[-1])
        return [x for _, term in terms for x in _in_formula(unbracketed(term), line, scope)]
    if is_call(node, "list", "cbind", "data.frame"):
        return [x for part in node.values for x in groupings(part, line, scope)]
    frame, names = columns_picked(node, scope)
    if names and (frame is None or is_fits_frame(frame, names, line, scope)):
        scope.need(line.data, names)
        return list(names)
    value = scope.value(node)
    if isinstance(value, Name) and scope.script.settings.get("attached"):
        return groupings(call("I", node), line, scope)
    if isinstance(value, Data):
        scope.need(value, value.lost)
    elif not isinstance(value, Computed | tuple):
        raise cannot(node, "it is no column or vector that the text makes")
    return [spelt(value)]


def are_columns(found: list[Any]) -> bool:
    return bool(found) and all(type(x) is str for x in found)


def columns_picked(node: Node, scope: Scope) -> tuple[Node | None, list[str]]:
    """The frame and the names in d$a, d[["a"]] or d[, c("a", "b")]; plain text has no frame."""
    if is_operation(node, "$"):
        return node.operands[0], [member_name(node.operands[1])]
    frame, names = None, constant(node, scope)
    if not names and isinstance(node, Call) and node.bracket != "(" and len(node.values) == 1:
        frame = node.function
        names = constant(node.values[0], scope) if node.arguments[-1][1] else None
    are_names = names and len(names) < 5 and all(isinstance(name, str) for name in names)
    return frame, list(names or ()) if are_names else []


def is_fits_frame(node: Node, names: list[str], line: Line, scope: Scope) -> bool:
    """Whether these columns of the frame are still those that the fit was given."""
    now, then = attempt(node, scope), line.facts.get("frame")
    if isinstance(now, Name):
        return then is not None and then.identity == scope.script.python(now.name)
    if not isinstance(now, Data) or then is None:
        return False
    return now.identity == then.identity and (now.made - then.made).isdisjoint(names)


def is_remade(name: str, line: Line, scope: Scope) -> bool:
    """Whether the frame that the fit's call names has been given this column since the fit."""
    frame, then = line.facts.get("frame node"), line.facts.get("frame", line.data)
    if not isinstance(frame, Name) or scope.find(frame.name) is None:
        return False
    now = scope.value(frame)
    if not isinstance(now, Data):
        return False
    scope.need(now, [name])
    if name not in now.made or name not in then.made:
        return name in now.made
    later = (x.code for x in scope.script.steps[line.facts["n_steps"] :] if x.name == now.start)
    return any(re.search(rf"[\"'`]{re.escape(name)}`? = ", code) for code in later)


def _in_formula(term: Node, line: Line, scope: Scope) -> list[Any]:
    """R looks in the frame that the fit's call names, as that is now, and then in the script."""
    frame = line.facts.get("frame node")
    if is_operation(term, ":") or is_operation(term, "*"):  # R takes the variables, each by itself
        return [x for part in term.operands for x in _in_formula(part, line, scope)]
    if not isinstance(term, Name):
        is_whole = frame is None or columns_picked(term, scope)[0] is not None
        return groupings(term if is_whole else call("with", frame, term), line, scope)
    if frame and is_remade(term.name, line, scope):
        return groupings(Operation("$", (frame, term)), line, scope)
    outside = attempt(term, scope) if frame is None else None
    if isinstance(outside, Computed):
        return [Code(outside.code)]
    scope.need(line.data, [term.name])
    return [term.name]
