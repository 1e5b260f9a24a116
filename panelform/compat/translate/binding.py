"""data.frame(), cbind() and their kin: frames and matrices from vectors or from one another."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.r import make_names
from panelform.compat.translate import aggregating, in_place, indexes, whole_frames
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import R, called
from panelform.compat.translate.frames import as_data, with_columns
from panelform.compat.translate.nodes import call, literal, variables_in
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.shapes import Ran, shape_of
from panelform.compat.translate.step_context import member_of
from panelform.compat.translate.values import Data, cannot, is_call, is_value, spelt
from panelform.rtext.tree import Call, Name, Node, Operation

_OPTIONS = ("stringsAsFactors", "check.names", "row.names", "keep.rownames", "fix.empty.names")
_OWN_NAMES = {"data_frame": "tibble", "as.tibble": "as_tibble", "as_data_frame": "as_tibble"}
_OWN_NAMES |= {"tbl_df": "as_tibble"}


def _construct(node: Call, scope: Scope) -> Any:
    """A column that cannot be made is left missing, and the others stand."""
    if "data.table" in node.name and (key := dict(node.arguments).get("key")):
        plain = replace(node, arguments=tuple(x for x in node.arguments if x[0] != "key"))
        names = [x.strip() for text in constant(key, scope) or () for x in str(text).split(",")]
        return in_place.keyed(_construct(plain, scope), names, scope)
    node = replace(node, function=Name(_OWN_NAMES.get(node.name, node.name)))
    given = [(key, x) for key, x in node.arguments if x and key not in _OPTIONS]
    options = [
        (key, x) for key, x in node.arguments if key in _OPTIONS and str(x) not in ("F", "FALSE")
    ]
    options += [pair for pair in node.arguments if pair[0] == "check.names" and pair not in options]
    if node.name == "tibble" and (later := _first_dependent(given)):
        data = _construct(replace(node, arguments=tuple(given[:later])), scope)
        return with_columns(data, given[later:], scope)
    given = [(key, _kept_whole(key, x, node, scope)) for key, x in given]
    values: dict[Node, Any] = {}
    lost: dict[str, str] = {}
    for place, (key, x) in enumerate(given):
        if is_call(x, "table"):
            continue
        if key is None or len(given) == 1 or (node.name == "cbind" and not _has_frame(values)):
            values[x] = scope.value(x)
            continue
        values[x], reason = whole_frames.or_reason(
            lambda x=x: scope.value(x), f"{key} = {x}", scope
        )
        if reason:
            scope.note(f"The column {key} is left missing, since it depends on {reason}.")
            lost[key], given[place] = reason, (key, Name("NA"))
            del values[x]
    if lost and all(isinstance(x, tuple) and len(x) < 2 for x in values.values()):
        scope.block(next(iter(lost.values())))  # how many rows it has is not known either
    values = {x: _as_frame(value, x, node, scope) for x, value in values.items()}
    first = values.get(given[0][1]) if given else None
    if len(given) == 1 and isinstance(first, Data) and not given[0][0] and not options:
        return _converted(first, node.name, scope)
    is_plain = all(is_value(x) and not isinstance(x, Ran) and x != () for x in values.values())
    names = tuple(_column_name(key, x, node.name) for key, x in given)
    if node.name in _FROM_VECTORS and is_plain and not options and 0 < len({*names}) == len(given):
        vectors = {
            name: spelt(values.get(x, (None,))) for name, (_, x) in zip(names, given, strict=True)
        }
        if not any(is_call(x, "table", "list") for _, x in given):
            facts: dict[str, Any] = {"first": names[:2], "columns": names, "made": frozenset(names)}
            code = called(f"{R}.data_frame", vectors)
            return Data(code, lost=lost, is_table=node.name == "data.table", **facts)
    new = whole_frames.computed(replace(node, arguments=(*given, *options)), scope, values)
    if not isinstance(new, Data):
        return new
    if node.name == "data.frame":
        new = replace(new, lost={**new.lost, **{make_names(k): x for k, x in new.lost.items()}})
    return replace(new, lost={**new.lost, **lost}, made=new.made | lost.keys())


_FROM_VECTORS = ("data.frame", "tibble", "data.table")


def _has_frame(values: dict[Node, Any]) -> bool:
    return any(isinstance(value, Data) for value in values.values())


def _as_frame(value: Any, given: Node, node: Call, scope: Scope) -> Any:
    """A name that the script does not define is an attached column, or else a frame."""
    if isinstance(value, Name) and (attached := scope.script.settings.get("attached")):
        return member_of(attached, value, scope)
    value = as_data(value, given, scope) if isinstance(value, Name) else value
    return indexes.as_plain(value) if isinstance(value, Data) else value


def _first_dependent(given: list[tuple[str | None, Node]]) -> int:
    """The place of tibble()'s first column that is made from an earlier one, or 0."""
    keys = [key for key, _ in given]
    return next((k for k, (_, x) in enumerate(given) if {*keys[:k]} & {*variables_in(x)}), 0)


def _kept_whole(key: str | None, given: Node, node: Call, scope: Scope) -> Node:
    """A tibble's d[, 3] keeps its name. So do all, unless the script uses the one R makes up."""
    is_column = is_call(given, "[") and len(given.arguments) == 2 and given.bracket == "["
    if key or (node.name in ("cbind", "as.data.table") and len(node.values) == 1) or not is_column:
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
    first = names if node.name == "rownames_to_column" else call("seq_len", call("nrow", frame))
    steps = [(names, column), (column, Name("NULL"))]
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

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(_CONSTRUCTORS, _construct),
    **dict.fromkeys(_OF_ROW_NAMES, _row_names),
    "copy": _copy,
    "expand.grid": whole_frames.computed,
    "CJ": _cross_join,
    **aggregating.HANDLERS,
    "model.matrix": _model_matrix,
}
