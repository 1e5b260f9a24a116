"""Matrices in a model's formula, such as plm(Y ~ X) after X <- cbind(a, b)."""

from dataclasses import replace

from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import Computed, Data, is_call, is_operation
from panelform.compat.translate.data.shapes import Ran, shape_of
from panelform.compat.translate.fits.formulas import each_variable, find_formula, parts
from panelform.rtext.tree import Call, Name, Node, Operation, walk


def _is_matrix(node: Node, scope: Scope) -> bool:
    base = node.function if is_call(node, "[") else None
    if isinstance(base, Name) and scope.find(base.name) is None:
        return False  # fixest reads id[a, b] as slopes
    is_plain = isinstance(node, Name) or is_call(
        node, "as.matrix", "data.matrix", "model.matrix", "["
    )
    return is_plain and (is_call(node, "model.matrix") or shape_of(node, scope, {}) == "matrix")


def in_columns(node: Call, scope: Scope) -> tuple[Call, Scope]:
    """The call with a term for each column, under R's name for it, and the scope that has them."""
    given = next(iter(node.values), None)
    held = scope.find(given.name) if isinstance(given, Name) else given
    formula = find_formula(given, scope) if is_operation(held, "~", 2) else None
    matrices = {x: scope.value(x) for x in walk(formula) if _is_matrix(x, scope)}
    if formula is None or not matrices:
        return node, scope
    inner = Scope(scope.script, scope)

    left, right = formula.operands

    def columns(variable: Node, is_outcome: bool = False) -> Node:
        if not isinstance(matrix := matrices.get(variable), Ran):
            return variable
        variable = variable if isinstance(variable, Name) else Name(str(variable).replace("`", ""))
        if len(matrix.columns) < 2 or is_outcome:
            inner.names[variable.name] = Computed(Code(f"{matrix.code}.squeeze(axis=1)"))
            return variable
        listed = [variable.name + name for name in matrix.columns]
        for place, name in enumerate(listed):
            inner.names[name] = Computed(Code(f"{matrix.code}.iloc[:, {place}]"))
        return Operation("(", (Operation("+", tuple(map(Name, listed))),))

    bars = [each_variable(part, columns) for part in parts(right)]
    formula = Operation(
        "~", (columns(left, True), Operation("|", tuple(bars)) if bars[1:] else bars[0])
    )
    arguments = [(key, formula if x is given else x) for key, x in node.arguments]
    has_data = len(node.values) > 1 and any(k in (None, "data") for k, _ in node.arguments[1:])
    if not has_data and not scope.script.settings.get("attached"):
        rows = Code(f"{next(iter(matrices.values())).code}[[]]")
        inner.names["rows "] = Data(rows)
        arguments.append(("data", Name("rows ")))
    return replace(node, arguments=tuple(arguments)), inner
