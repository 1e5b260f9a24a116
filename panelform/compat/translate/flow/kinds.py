"""What kind of thing a value is: is.null(), inherits(), is.data.frame() and the like."""

from typing import Any

from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import R, called, negated, source
from panelform.compat.translate.core.nodes import as_name, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    Function,
    Gathered,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    spelt,
    unbracketed,
)
from panelform.compat.translate.data.shapes import Ran
from panelform.compat.translate.flow.conditions import as_value
from panelform.rtext.tree import Call, Name, Node, Operation, children

_FITS = {"lm": ["lm"], "glm": ["glm", "lm"], "glm.nb": ["negbin", "glm", "lm"]}
_FITS |= {name: [name] for name in ("felm", "ivreg", "lm_robust", "iv_robust")}
_FITS |= {name: ["fixest"] for name in ("feols", "fepois", "feglm", "femlm", "fenegbin")}
_FITS |= {"plm": ["plm", "panelmodel"], "pgmm": ["pgmm", "panelmodel"]}
FAILURE = ("Error",)  # what try() gives after a stop()
_MAY_BE_NULL = ("names", "colnames", "rownames", "levels", "dim", "nrow", "ncol", "attr")
_FAILURES = {"try-error", "error", "simpleError", "condition", "warning"}


def _lacks_column(node: Node, scope: Scope) -> Any:
    """is.null(d$x) of a frame; None for anything else."""
    if not (is_operation(node, "$") or getattr(node, "bracket", "") == "[["):
        return None
    whole, key = children(node)[:2]
    data = scope.find(whole.name) if isinstance(whole, Name) else None
    if not isinstance(data, Data):
        return None
    name = member_name(key) if is_operation(node, "$") else spelt(scope.value(key))
    return as_value(f"{source(name)} not in {data.code}")


def _is_null(node: Call, scope: Scope) -> Any:
    (given,) = map(unbracketed, node.values)
    if (lacks := _lacks_column(given, scope)) is not None:
        return lacks
    value = scope.value(given)
    if isinstance(value, Name) and scope.find(getattr(given, "name", "")) is None:
        raise NotFollowed(f"Cannot translate {value}: the script does not define it.")
    if isinstance(value, Gathered) and value.starts_null:
        return as_value(negated(value.code))
    if isinstance(value, Computed) and is_call(given, *_MAY_BE_NULL):
        return as_value(f"{called(f'{R}.List', value.code)} in ([], [None])")
    if getattr(value, "may_be_null", False) or isinstance(value, Ran):
        return as_value(f"{spelt(value)} is None")
    return (value == (),)


def classes_of(value: Any) -> list[str] | None:
    """R's class(), where the text decides it."""
    if isinstance(value, tuple):
        kinds = {type(item) for item in value if item is not None} or {bool}
        word = "character" if str in kinds else "logical" if kinds == {bool} else "numeric"
        return [word if value else "NULL"]
    if isinstance(value, Fit):
        is_plain = value.call and not (value.is_table or value.is_summary)
        return _FITS.get(value.call.name) if is_plain and value.call else None
    if isinstance(value, Function):
        return ["function"]
    if isinstance(value, Items) and not value.may_be_null:
        return ["list"]
    return ["formula"] if is_operation(value, "~") else None


def _inherits(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "x what" if node.name == "inherits" else "object class2", scope)
    value = arguments.value("x" if node.name == "inherits" else "object")
    wanted = set(arguments.texts("what" if node.name == "inherits" else "class2"))
    arguments.finish()
    if wanted <= _FAILURES and not isinstance(value, Name):  # it is None, or the Python has stopped
        is_failure = getattr(value, "may_be_null", False) and "try" in scope.script.functions
        return as_value(f"{spelt(value)} is None" if is_failure else value == FAILURE)
    if isinstance(value, Data) and wanted == {"data.frame"}:
        return as_value(f"{value.code} is not None" if value.may_be_null else True)
    if isinstance(value, Data) and wanted == {"pdata.frame"} and value.is_panel:
        return (True,)
    classes = classes_of(value)
    if classes is None or "integer" in wanted or (classes == ["numeric"] and "numeric" in wanted):
        raise cannot(node, "the text does not decide it")
    return (bool(wanted & set(classes)),)


def _class(node: Call, scope: Scope) -> Any:
    classes = classes_of(attempt(node.values[0], scope)) if len(node.values) == 1 else None
    return compute(node, scope) if classes in (None, ["numeric"]) else tuple(classes or ())


def _is_of_kind(node: Call, scope: Scope) -> Any:
    value, kind = attempt(node.values[0], scope), node.name[3:]
    if isinstance(value, Data | Fit | Items) and kind in ("list", "data.frame"):
        holds = kind == "list" or isinstance(value, Data)
        return as_value(f"{spelt(value)} is not None" if holds and value.may_be_null else holds)
    if isinstance(value, Data | Fit):
        return (False,)
    classes = classes_of(value)
    return compute(node, scope) if classes is None else (kind in classes,)


def _is_exactly(node: Call, scope: Scope) -> Any:
    """isTRUE() and isFALSE()."""
    value, wanted = Arguments(node, "x", scope).value("x"), node.name == "isTRUE"
    if isinstance(value, Computed):
        return as_value(f"{called(f'{R}.List', value.code)} == [{wanted}]")
    if isinstance(value, Name):
        raise NotFollowed(f"Cannot translate {value}: the script does not define it.")
    return (isinstance(value, tuple) and len(value) == 1 and value[0] is wanted,)


def _identical(node: Call, scope: Scope) -> Any:
    values = [scope.value(x) for x in node.values]
    if len(values) != 2 or not all(isinstance(x, tuple) for x in values):
        raise cannot(node, "the text does not decide it")
    one, other = (
        (classes_of(x), tuple(x), [k for k in getattr(x, "names", ()) if k]) for x in values
    )
    return (one == other,)


def _negate(node: Call, scope: Scope) -> Function:
    function: Node = as_name(Arguments(node, "f", scope).require("f"))
    names = ["x", "table"] if function == Name("%in%") else ["x"]
    given = tuple(map(Name, names))
    test = Operation("%in%", given) if names[1:] else Call(function, ((None, given[0]),))
    body = Operation("!", (Operation("(", (test,)),))
    return Function(Call(Name("function"), (*((x, None) for x in names), (None, body))), scope)


_KINDS = ("character", "numeric", "logical", "list", "function", "data.frame")

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["is.null", "is_null"], _is_null),
    **dict.fromkeys(["inherits", "is"], _inherits),
    "class": _class,
    **{f"is.{kind}": _is_of_kind for kind in _KINDS},
    **dict.fromkeys(["isTRUE", "isFALSE"], _is_exactly),
    "identical": _identical,
    **dict.fromkeys(["Negate", "negate"], _negate),
}
