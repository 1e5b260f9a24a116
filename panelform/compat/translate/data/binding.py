"""data.frame(), cbind() and their kin: frames and matrices from vectors or from one another."""

from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r import make_names
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import R, called
from panelform.compat.translate.core.nodes import call, literal, variables_in
from panelform.compat.translate.core.scope import Handler, Scope, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    PastLimit,
    cannot,
    is_call,
    is_value,
    spelt,
)
from panelform.compat.translate.data import aggregating, in_place, indexes, whole_frames
from panelform.compat.translate.data.frames import as_data, column_or_frame, with_columns
from panelform.compat.translate.data.shapes import Ran, name_of, shape_of
from panelform.rtext.tree import Call, Name, Node, Operation, children

Given = list[tuple[str | None, Node]]
_MAX_NESTED = 4
_FROM_VECTORS = ("data.frame", "tibble", "data.table")
_KEEP_ROW_NUMBERS = ("[", "subset", "na.omit", "unique", "tail", "as.data.frame", "data.frame")
_OPTIONS = ("stringsAsFactors", "check.names", "row.names", "keep.rownames", "fix.empty.names")
_OWN_NAMES = {"data_frame": "tibble", "as.tibble": "as_tibble", "as_data_frame": "as_tibble"}
_OWN_NAMES |= {"tbl_df": "as_tibble"}


def _construct(node: Call, scope: Scope) -> Any:
    if _n_nested_parts(node) > _MAX_NESTED:
        raise PastLimit(f"Cannot translate parts of new frames more than {_MAX_NESTED} deep.")
    node = replace(node, function=Name(_OWN_NAMES.get(node.name, node.name)))
    if "data.table" in node.name and (listed := constant(dict(node.arguments).get("key"), scope)):
        plain = replace(node, arguments=tuple(x for x in node.arguments if x[0] != "key"))
        key = [name.strip() for text in listed for name in str(text).split(",")]
        return in_place.keyed(_construct(plain, scope), key, scope)
    given = [
        (k, _kept_whole(k, x, node, scope)) for k, x in node.arguments if x and k not in _OPTIONS
    ]
    if node.name == "tibble" and (later := _first_dependent(given)):
        data = _construct(replace(node, arguments=tuple(given[:later])), scope)
        return with_columns(data, given[later:], scope)
    options = [
        (k, x)
        for k, x in node.arguments
        if k in _OPTIONS and (k == "check.names" or str(x) not in ("F", "FALSE"))
    ]
    values, lost = _evaluated(given, node.name, scope)
    given = [(k, Name("NA") if k in lost else x) for k, x in given]
    if len(given) == 1 and not (given[0][0] or options) and isinstance(values[given[0][1]], Data):
        return _converted(values[given[0][1]], node.name, scope)
    vectors = {_column_name(k, x, node.name): values.get(x, (None,)) for k, x in given}
    are_plain = all(
        isinstance(x, tuple | Computed) and is_value(x) and x != () and not isinstance(x, Ran)
        for x in vectors.values()
    )
    if node.name in _FROM_VECTORS and are_plain and not options and 0 < len(vectors) == len(given):
        code, names = (
            called(f"{R}.data_frame", {k: spelt(x) for k, x in vectors.items()}),
            (*vectors,),
        )
        new: Any = Data(code, first=names[:2], columns=names, made=frozenset(names))
        new = replace(new, is_table=node.name == "data.table")
    elif not isinstance(
        new := whole_frames.computed(replace(node, arguments=(*given, *options)), scope, values),
        Data,
    ):
        return new
    lost = {**new.lost, **lost}
    tidied = {make_names(name): why for name, why in lost.items() if node.name == "data.frame"}
    return replace(new, lost=lost | tidied, made=new.made | {k for k, _ in given if k in lost})


def _n_nested_parts(node: Node) -> int:
    """How deep data.frame(...)$x is nested. Each level is evaluated twice."""
    is_part = name_of(node) in ("$", "[") and any(
        is_call(x, *_CONSTRUCTORS) for x in children(node)[:1]
    )
    return is_part + max(map(_n_nested_parts, children(node)), default=0)


def _evaluated(given: Given, function: str, scope: Scope) -> tuple[dict[Node, Any], dict[str, str]]:
    """The arguments' values. A named column that cannot be made is lost, and the others stand."""
    values: dict[Node, Any] = {}
    lost: dict[str, str] = {}
    for key, x in given:
        if key is None or len(given) == 1 or (function == "cbind" and not _has_frame(values)):
            values[x] = _as_frame(scope.value(x), x, scope)
            continue
        value, reason = whole_frames.or_reason(partial(scope.value, x), f"{key} = {x}", scope)
        if reason:
            scope.note(f"The column {key} is left missing, since it depends on {reason}.")
            lost[key] = reason
        else:
            values[x] = _as_frame(value, x, scope)
    if lost and all(isinstance(x, tuple) and len(x) < 2 for x in values.values()):
        scope.block(next(iter(lost.values())))  # how many rows it has is not known either
    return values, lost


def _has_frame(values: dict[Node, Any]) -> bool:
    return any(isinstance(value, Data) for value in values.values())


def _as_frame(value: Any, given: Node, scope: Scope) -> Any:
    value = column_or_frame(value, given, scope)
    return indexes.as_plain(value) if isinstance(value, Data) else value


def _first_dependent(given: Given) -> int:
    """The place of tibble()'s first column that is made from an earlier one, or 0."""
    keys = [key for key, _ in given]
    return next((k for k, (_, x) in enumerate(given) if {*keys[:k]} & {*variables_in(x)}), 0)


def _kept_whole(key: str | None, given: Node, node: Call, scope: Scope) -> Node:
    """A tibble's d[, 3] keeps its name. So do all, unless the script uses the one R makes up."""
    if not (is_call(given, "[") and len(given.arguments) == 2 and given.bracket == "["):
        return given
    if key or (node.name in ("cbind", "as.data.table") and len(node.values) == 1):
        return given
    shapes = (shape_of(x, scope, {}) for x in node.values)
    makes_frame = node.name != "cbind" or "frame" in shapes
    found = scope.find(str(given.function))
    is_used = {str(given), make_names(str(given))} & scope.script.r_names
    if not makes_frame or is_used or not isinstance(found, Data) or found.is_table:
        return given
    return replace(given, arguments=(*given.arguments, ("drop", Name("FALSE"))))


def _column_name(key: str | None, node: Node, function: str) -> str:
    name = key or (node.name if isinstance(node, Name) else str(node))
    return make_names(name) if function == "data.frame" else name


def _converted(data: Data, function: str, scope: Scope) -> Data:
    """The same rows and columns as another class. Only data.frame() tidies their names."""
    is_table = "data.table" in function or (data.is_table and function == "cbind")
    data = replace(data, is_table=is_table, groups=(), identity=object())
    return indexes.with_syntactic_names(data, scope) if function == "data.frame" else data


def _table(node: Call, scope: Scope) -> Any:
    """run() keeps what as.data.frame() needs to know of a table."""
    if len(node.values) > 2 and not any(key == "useNA" for key, _ in node.arguments):
        raise cannot(node, "it translates for one or two vectors")
    return whole_frames.computed(node, scope)


def _cross_join(node: Call, scope: Scope) -> Data:
    """data.table's, which is sorted."""
    arguments = Arguments(node, "...x sorted unique", scope)
    is_unique = arguments.one("unique", bool)
    arguments.one("sorted", bool)
    listed = enumerate(arguments.dots, 1)
    names = [key or (x.name if isinstance(x, Name) else f"V{k}") for k, (key, x) in listed]
    parts = (call("unique", x) if is_unique else x for _, x in arguments.dots)
    options = ("stringsAsFactors", Name("FALSE"))
    grid = scope.value(Call(Name("expand.grid"), (*zip(names, parts, strict=True), options)))
    if any(key == "sorted" and str(x) in ("F", "FALSE") for key, x in node.arguments):
        raise cannot(node, "it translates only sorted")
    return in_place.keyed(replace(grid, is_table=True, columns=tuple(names)), names, scope)


def _copy(node: Call, scope: Scope) -> Any:
    value = Arguments(node, "x", scope).value("x")
    is_frame = isinstance(value, Data | Name)
    return replace(as_data(value, node, scope), identity=object()) if is_frame else value


def _row_names(node: Call, scope: Scope) -> Any:
    """tibble's functions that move row names to a column and back."""
    arguments = Arguments(node, ".data var", scope)
    frame, data = Name("data"), arguments.require(".data")
    inner = Scope(scope.script)
    inner.names[frame.name] = as_data(scope.value(data), data, scope)
    name = arguments.one("var", str, "rowid" if "rowid" in node.name else "rowname")
    arguments.finish()
    names, column = call("rownames", frame), Operation("$", (frame, Name(name)))
    is_renumbered = isinstance(data, Call) and data.name not in _KEEP_ROW_NUMBERS  # as by dplyr
    first = call("rownames", frame, renumber=Name("TRUE") if is_renumbered else None)
    first = first if node.name == "rownames_to_column" else call("seq_len", call("nrow", frame))
    steps: list[tuple[Node, Node]] = [(names, column), (column, Name("NULL"))]
    if node.name.endswith("_to_column"):
        steps = [
            (frame, Call(Name("cbind"), ((name, first), (None, frame)))),
            (names, Name("NULL")),
        ]
    elif node.name == "remove_rownames":
        steps = [(names, Name("NULL"))]
    for step in steps:
        inner.value(Operation("<-", step))
    return inner.value(frame)


def _model_matrix(node: Call, scope: Scope) -> Any:
    """Of a formula whose terms are sums and products of what an expression can compute."""
    arguments = Arguments(node, "object data", scope)
    formula, frame = arguments.value("object"), arguments.take("data")
    arguments.finish()
    if not (isinstance(formula, Operation) and formula.operator == "~"):
        raise cannot(node, "it translates for a formula")
    terms, has_intercept = _expanded(formula.operands[-1])
    variables = list(dict.fromkeys([*(x for term in terms for x in term), *formula.operands[:-1]]))
    if Name(".") in variables or not variables:
        raise cannot(node, "list its terms")
    keyed = [(str(x), x if frame is None else call("with", frame, x)) for x in variables]
    places = (
        literal(tuple(variables.index(x) + 1 for x in term)) for term in sorted(terms, key=len)
    )
    options = [("terms", call("list", *places)), ("intercept", literal((has_intercept,)))]
    return whole_frames.computed(Call(Name("model_matrix"), (*keyed, *options)), scope)


def _expanded(node: Node) -> tuple[list[tuple[Node, ...]], bool]:
    """A formula's terms, each as its variables, and whether it keeps the intercept."""
    if str(node) in ("0", "1", "-1"):
        return [], str(node) == "1"
    if not isinstance(node, Operation) or node.operator == "$":
        return [(node,)], True
    if node.operator not in ("+", "-", "*", ":", "(") or (
        node.operator == "-" and {*map(str, node.operands[1:])} != {"1"}
    ):
        raise cannot(node, "model.matrix() translates for sums and products")
    if node.operator == "-":
        return _expanded(node.operands[0])[0], False
    (terms, has_intercept), *others = map(_expanded, node.operands)
    for more, keeps in others:
        products = [
            tuple(dict.fromkeys(a + b)) for a in terms for b in more if node.operator != "+"
        ]
        terms = products if node.operator == ":" else [*terms, *more, *products]
        terms = list({frozenset(term): term for term in terms}.values())
        has_intercept = has_intercept and keeps
        if len(terms) > 1_000:
            raise cannot(node, "it has more than 1,000 terms")
    return terms, has_intercept


_CONSTRUCTORS = [*_FROM_VECTORS, *_OWN_NAMES, "cbind", "cbind.data.frame", "bind_cols"]
_CONSTRUCTORS += ["as.data.frame", "as_tibble", "as.data.table"]
_OF_ROW_NAMES = ["rownames_to_column", "rowid_to_column", "column_to_rownames", "remove_rownames"]

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_CONSTRUCTORS, _construct),
    **dict.fromkeys(_OF_ROW_NAMES, _row_names),
    "copy": _copy,
    "expand.grid": whole_frames.computed,
    "table": _table,
    "CJ": _cross_join,
    **aggregating.HANDLERS,
    "model.matrix": _model_matrix,
}
