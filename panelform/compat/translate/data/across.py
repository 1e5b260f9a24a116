"""across(): the same functions of several columns, which the Python chooses when it runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from panelform.compat.r.expressions.evaluation import read
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.columns.quoting import Given
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, is_known, literal, variables_in
from panelform.compat.translate.core.scope import Scope, constant, resolved
from panelform.compat.translate.core.values import (
    Data,
    Family,
    Function,
    Items,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data.chosen import (
    EVERYTHING,
    chooses,
    context_of,
    depends_on_lost,
    family,
    listed,
    lost_among,
)
from panelform.compat.translate.data.selections import chosen_text, new_names
from panelform.compat.translate.flow.constants import as_text
from panelform.rtext.tree import Call, Name, Node, Operation, children, walk

COUNTS_GROUPS = (".counts.groups", Name("TRUE"))  # an argument: the groups have places too
_SAME = Operation("~", (Name(".x"),))
_FACTORS = ("factor(", "as.factor(", "as_factor(")


@dataclass
class Across:
    """An unnamed column for `frames.with_columns`. A function that fails loses only its columns."""

    columns: Node  # as pf.compat.r reads it
    functions: Given
    form: str = "{.col}"
    more: Given = field(default_factory=list)  # arguments for each function
    is_scoped: bool = False  # from mutate_at() and its kin, which have their own names and order
    is_in_turn: bool = False  # in all of those, a column sees the new values of the earlier ones
    made: set[str] = field(default_factory=set)  # the columns that it is known to make or lose

    def __call__(self, expression: Expression) -> Node:
        before, bodies = expression.data, []
        assert before is not None
        for place, (key, function) in enumerate(self.functions, 1):
            after, expression.data = expression.data, before
            body, reason = self._body(function, expression)
            expression.data = self._facts(before, after or before, key or str(place), body, reason)
            bodies.append((key, body))
        expression.context |= context_of(self.columns)
        is_plain = len(bodies) == 1 and ".fn" not in self.form
        body = bodies[0][1] if is_plain else Call(Name("list"), tuple(bodies))
        reads_others = any(name != ".x" for name in variables_in(body))
        if self.is_in_turn and is_plain and reads_others and not self.is_scoped:
            return call("across_at", self.columns, body)
        if self.is_scoped:
            return call("across_at", self.columns, Call(Name("list"), tuple(bodies)))
        form = None if self.form == "{.col}" else literal((self.form,))
        return call("across", self.columns, body, form)

    def _body(self, function: Node, expression: Expression) -> tuple[Node, str]:
        scope = expression.scope
        with scope.apart():
            try:
                body = unbracketed(expression.applied(function, Name(".x"), *self.more))
                expression.checked(body)
                reason = scope.script.blocked_by
            except ValueError as error:
                reason = scope.script.refuse(error, call("across", self.columns, function))
        if reason:
            scope.note(f"These columns are left missing, since they depend on {reason}.")
        return Name("NA") if reason else body, reason

    def _facts(self, before: Data, data: Data, label: str, body: Node, reason: str) -> Data:
        """`data` with what is known of one function's columns."""
        form = self.form.replace("{.fn}", label)
        if form != "{.col}" and depends_on_lost(self.columns, before):
            data = replace(data, is_in_order=False)
        names, renames = listed(self.columns), new_names(self.columns)
        spoilt = lost_among(self.columns, before) if Name(".x") in walk(body) else {}
        if reason:
            spoilt = {
                x: reason for x in names or before.made if chooses(self.columns, x) is not False
            }
            spoilt |= {} if names else {family(str(self.columns), self._may_choose): reason}
        if "{" in form.replace("{.col}", "") or renames:  # the Python works these names out
            lost = {family(f"{form} of {self.columns}"): why for why in spoilt.values()}
            lost |= {new: why for why in spoilt.values() for new, _ in renames}
            self.made |= set(lost)
            return replace(data, lost={**data.lost, **lost})
        known = names or [x for x in (*before.made, *before.lost) if chooses(self.columns, x)]
        known = [x for x in known if x not in before.groups and not isinstance(x, Family)]
        made = {form.replace("{.col}", name) for name in known}
        lost = {
            _new_name(form, name): why for name, why in spoilt.items() if name not in data.groups
        }
        if self.is_scoped and len(names or "") < 2 and spoilt:  # one column gives just the label
            lost[label] = next(iter(spoilt.values()))
        self.made |= {*made, *lost}
        factors = {x for x in data.factors if form != "{.col}" or chooses(self.columns, x) is False}
        is_removal = body == Name("NULL")
        return replace(
            data,
            lost={name: why for name, why in data.lost.items() if name not in made} | lost,
            made=data.made - made if is_removal else data.made | made,
            factors=frozenset(factors | made if str(body).startswith(_FACTORS) else factors - made),
            first=None if is_removal else data.first,
        )

    def _may_choose(self, name: str) -> bool:
        return chooses(self.columns, name) is not False


@dataclass
class NamedLater(Across):
    """`!!name := value`, where only the Python knows the name."""

    def __call__(self, expression: Expression) -> Node:
        ((name, function),), data = self.functions, expression.data
        assert data is not None
        body, reason = self._body(function, expression)
        lost = {family(str(name)): reason} if reason else {}
        self.made |= set(lost)
        expression.data = replace(data, lost={**data.lost, **lost}, factors=frozenset())
        expression.context |= context_of(self.columns)
        return Operation("=", (Name(str(name)), body))


def _new_name(form: str, name: str) -> str:
    if not isinstance(name, Family) or form == "{.col}":
        return name if form == "{.col}" else form.replace("{.col}", name)
    start, _, end = form.partition("{.col}")
    return family(
        f"{form} of {name}",
        lambda x: (
            x.startswith(start)
            and x.endswith(end)
            and name.covers(x[len(start) :].removesuffix(end))
        ),
    )


def functions_in(node: Node, scope: Scope) -> Given | None:
    """The items of list(mean = mean, ~ sd(.x)) or funs(mean(.)); None for a single function."""
    if is_call(node, "funs"):
        return [
            (key, x if not isinstance(x, Call | Operation) else Operation("~", (x,)))
            for key, x in node.arguments
            if x
        ]
    if is_call(node, "list", "c", "lst"):
        return [(k or (str(x) if node.name == "lst" else None), x) for k, x in node.arguments if x]
    held = resolved(node, scope)
    if not isinstance(held, Items):
        return None
    items = [x.definition if isinstance(x, Function) else x for x in held.values]
    if not all(isinstance(x, Node) for x in items):
        raise cannot(node, "it is no list of functions")
    return list(zip(held.names, items, strict=True))


def one_function(node: Node, scope: Scope) -> Node:
    """A formula or a name that a variable holds, and the one item of funs(f)."""
    items = functions_in(node, scope)
    if items is not None and len(items) != 1:
        raise cannot(node, "it takes one function")
    held = resolved(node if items is None else items[0][1], scope)
    if isinstance(held, tuple) and len(held) == 1:
        return Name(str(held[0]))
    return held if isinstance(held, Node) else node if items is None else items[0][1]


def across_columns(node: Call, data: Data, scope: Scope) -> list[tuple[str | None, Any]]:
    """The columns of across(), or of across_at(), which stands for the older scoped verbs."""
    arguments = Arguments(node, ".cols .fns ...x .names .counts.groups", scope)
    columns = chosen_text(arguments.take(".cols") or EVERYTHING, data, scope)
    if arguments.take(".counts.groups") and data.groups and listed(columns) is None:
        columns = call("vars", columns)
    function = arguments.take(".fns") or _SAME
    items = functions_in(function, scope)
    functions = [(key, one_function(x, scope)) for key, x in items or [(None, function)]]
    is_scoped = node.name == "across_at" and (len(functions) > 1 or bool(functions[0][0]))
    if is_scoped:
        is_old = is_call(function, "funs", "c")
        labelled = enumerate(functions, 1)
        functions = [(key or _label(x, is_old) or f"fn{k}", x) for k, (key, x) in labelled]
    is_list = is_scoped if node.name == "across_at" else items is not None
    form = arguments.one(".names", str, "{.col}_{.fn}" if is_list else "{.col}")
    form = name_form(form, (".col", ".fn"), scope)
    return [
        (
            None,
            Across(columns, functions, form, arguments.dots, is_scoped, node.name == "across_at"),
        )
    ]


def _label(function: Node, takes_names: bool) -> str:
    body = function.operands[0] if is_operation(function, "~", 1) else None
    if body is not None:
        return body.operator if isinstance(body, Operation) else getattr(body, "name", "")
    return str(getattr(function, "value", function)) if takes_names else ""


def name_form(form: str, fields: Sequence[str], scope: Scope) -> str:
    """A form of new names such as "{prefix}_{.col}", with the script's constants filled in."""

    def filled(found: re.Match[str]) -> str:
        text = found[1].strip()
        node = read(f".{text}" if f".{text}" in fields and text not in fields else text)
        names = set(variables_in(node))
        if names.isdisjoint(fields) and len(value := constant(node, scope) or ()) == 1:
            return as_text(value[0])
        if not names <= set(fields) or not all(is_known(x) for x in walk(node) if children(x)):
            raise cannot(found[0], "this part of the new names is not spelt out in the text")
        return f"{{{node}}}"

    return re.sub(r"\{([^{}]+)\}", filled, form)
