"""Matrices in a model's formula, such as plm(Y ~ X) after X <- cbind(a, b)."""

from dataclasses import replace

from panelform.compat.translate.code import Code
from panelform.compat.translate.formulas import each_variable, find_formula, parts
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.shapes import Ran
from panelform.compat.translate.values import Computed, Data, is_operation
from panelform.rtext.tree import Call, Name, Node, Operation, walk


def in_columns(node: Call, scope: Scope) -> tuple[Call, Scope]:
    """The call with a term for each column, under R's name for it, and the scope that has them."""
    given = next(iter(node.values), None)
    held = scope.find(given.name) if isinstance(given, Name) else given
    formula = find_formula(given, scope) if is_operation(held, "~", 2) else None
    names = {x.name for x in walk(formula) if isinstance(x, Name)}
    matrices = {
        name: value
        for name in names
        if getattr(getattr(value := scope.find(name), "stand_in", value), "kind", "") == "matrix"
    }
    if formula is None or not matrices:
        return node, scope
    inner = Scope(scope.script, scope)

    def columns(variable: Node) -> Node:
        if not (isinstance(variable, Name) and variable.name in matrices):
            return variable
        matrix: Ran = scope.known(matrices[variable.name])
        if len(matrix.columns) < 2 or variable == formula.operands[0]:
            inner.names[variable.name] = Computed(Code(f"{matrix.code}.squeeze(axis=1)"))
            return variable
        listed = [variable.name + name for name in matrix.columns]
        for place, name in enumerate(listed):
            inner.names[name] = Computed(Code(f"{matrix.code}.iloc[:, {place}]"))
        return Operation("(", (Operation("+", tuple(map(Name, listed))),))

    left, right = formula.operands
    bars = [each_variable(part, columns) for part in parts(right)]
    formula = Operation("~", (columns(left), Operation("|", tuple(bars)) if bars[1:] else bars[0]))
    arguments = [(key, formula if x is given else x) for key, x in node.arguments]
    has_data = len(node.values) > 1 and any(k in (None, "data") for k, _ in node.arguments[1:])
    if not has_data and "attached" not in scope.script.settings:
        rows = Code(f"{scope.known(next(iter(matrices.values()))).code}[[]]")
        inner.names["rows "] = Data(rows)
        arguments.append(("data", Name("rows ")))
    return replace(node, arguments=tuple(arguments)), inner
