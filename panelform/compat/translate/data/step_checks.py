"""What run() can take, decided while translating so that it refuses nothing when it runs."""

from panelform.compat.r.expressions import evaluation
from panelform.compat.r.expressions.signatures import Applied
from panelform.compat.r.frames import functions, running
from panelform.compat.r.frames.values import Argument
from panelform.compat.translate.core.nodes import node_fits
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    Data,
    cannot,
    is_call,
    is_operation,
    is_value,
    unbracketed,
)
from panelform.compat.translate.data.row_conditions import is_condition
from panelform.compat.translate.data.shapes import Ran, listed_index, name_of
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Name, Node, Operation, children

LOST_ROW_NAMES = "lost row names"  # a setting: why some frame lacks the row names that R gave it
_GIVE_PLACES = (":", "-", "+", "which", "order", "match", "seq", "seq_len", "nrow")
# R's own options, which `...` would take for data.
_UNFOLLOWED = ("exclude", "dnn", "deparse.level", "optional", "responseName")


def fits(node: Call | Operation) -> bool:
    """Whether run() has the function, with these arguments."""
    name, given = evaluation.arguments_of(node)
    if name == "switch":
        return any(key for key, _ in given)
    if name in functions.FUNCTIONS:
        try:
            running.matched(name, [Argument(key, x) for key, x in given])
        except Refusal:
            return False
        return not any(key in _UNFOLLOWED for key, _ in given)
    formals = getattr(evaluation.FUNCTIONS.get(name), "formals", ())
    takes_function = any(x.takes is Applied and x.is_required for x in formals) or any(
        is_operation(x, "~") or key == "FUN" for key, x in given
    )
    is_own = running.is_known(name) and name not in ("[", "with", "cur_column")
    return is_own and not takes_function and node_fits(node)


def function_among(node: Call) -> Node | None:
    """The argument that is a function, as lapply() has one."""
    if name_of(node) not in functions.FUNCTIONS:
        return None
    given = running.matched(name_of(node), [Argument(k, x) for k, x in node.arguments if x])
    return next((given[key] for key in running.function_keys(node.name) if key in given), None)


def held(node: Node, scope: Scope) -> Data | None:
    """The frame that a name holds, or that some of its rows or columns are picked from."""
    while is_call(node := unbracketed(node), "["):
        node = node.function
    found = scope.find(node.name) if isinstance(node, Name) else None
    return found if isinstance(found, Data) else None


def is_foreign(node: Node, scope: Scope) -> bool:
    """Whether it is a list of the script's or comes from a fit, whose parts others must pick."""
    while name_of(node) in ("$", "[") and not isinstance(node, Name):
        node = children(node)[0]
    if isinstance(node, Call):
        return not running.is_known(name_of(node))
    found = scope.find(node.name) if isinstance(node, Name) else None
    return bool(found) and not (is_value(found) or isinstance(found, Data | Ran))


def need_places(data: Data, scope: Scope) -> None:
    """A column that is not translated holds its place only if it was made, as missing."""
    scope.need(data, data.lost.keys() - data.made)
    if data.hidden or not data.is_in_order:
        raise cannot("a column by its place", "this frame's columns may not be in R's order")


def need_names_of_rows(rows: Node, has_locals: bool, scope: Scope) -> None:
    """For a subscript of rows that is text, or may be."""
    if not (reason := scope.script.settings.get(LOST_ROW_NAMES)):
        return
    listed = None if has_locals else listed_index(rows, scope)
    if any(isinstance(x, str) for x in listed or ()):
        scope.block(reason)
    elif not (listed or is_condition(rows) or name_of(rows) in _GIVE_PLACES):
        scope.note(f"If {rows} is text, it may not pick R's rows: their names depend on {reason}.")


def need_row_names(node: Call, scope: Scope) -> None:
    scope.block(scope.script.settings.get(LOST_ROW_NAMES, ""))
    if any(getattr(held(x, scope), "is_panel", False) for x in node.values):
        raise cannot(node, "the row names of a pdata.frame are not kept")
    if node.name != "t" and any((data := held(x, scope)) and not data.columns for x in node.values):
        scope.note(
            f"{node} raises if the rows have been picked or sorted and have no names: R's numbers "
            "for them depend on the package that did it."
        )
