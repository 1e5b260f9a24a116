"""dplyr's verbs that choose, move or rename columns."""

from dataclasses import replace
from typing import Any

from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Handler
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Family,
    cannot,
    unbracketed,
)
from panelform.compat.translate.data import selections
from panelform.compat.translate.data.across import (
    one_function,
)
from panelform.compat.translate.data.chosen import (
    EVERYTHING,
    chooses,
    context_of,
    family,
    listed,
)
from panelform.compat.translate.data.dplyr import column_of, rename
from panelform.compat.translate.data.selections import chosen_text
from panelform.compat.translate.data.verb_calls import (
    stepped,
    verb,
)
from panelform.compat.translate.flow.control import call_on
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Name, Operation


def _rename(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    text = chosen_text(Call(Name("c"), tuple(arguments.dots)), data, scope)
    pairs = [(new, listed(old) or ()) for new, old in selections.new_names(text)]
    if (
        listed(text) is not None
        and not context_of(text)
        and all(len(olds) == 1 for _, olds in pairs)
    ):
        return rename(data, {olds[0]: new for new, olds in pairs}, scope)
    return selections.with_new_names(stepped(data, call("rename", text), scope), text, scope)


def _rename_with(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    function, given = one_function(arguments.require(".fn"), scope), arguments.take(".cols")
    columns = given and chosen_text(given, data, scope)
    expression = Expression(scope, Data(Code()))
    body = unbracketed(expression.applied(function, Name(".x"), *arguments.dots))
    new = stepped(data, call("rename_with", body, columns), scope, expression.context)

    def new_name(old: str) -> str | None:
        try:
            found = call_on(function, [(None, (old,))], scope, *arguments.dots)
        except FormulaError:
            return None
        return str(found[0]) if isinstance(found, tuple) and len(found) == 1 else None

    pairs, lost = {}, dict(data.lost)
    for old in dict.fromkeys([*data.lost, *data.groups, *(data.index or ())[:2]]):
        is_chosen = None if isinstance(old, Family | Code) else chooses(columns or EVERYTHING, old)
        name = None if is_chosen is False or isinstance(old, Family | Code) else new_name(old)
        if is_chosen and name:
            pairs[old] = name
        elif is_chosen is not False and old in data.lost:
            lost[name or family(str(body))] = data.lost[old]
        elif is_chosen is not False and old != EACH_ROW and not isinstance(old, Code):
            raise cannot(arguments.call, "the frame's groups or index may be among its columns")
    return selections.renamed(
        replace(new, lost=lost, made=frozenset(), factors=frozenset()), pairs, scope
    )


def _relocate(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    columns = chosen_text(Call(Name("c"), tuple(arguments.dots)), data, scope)
    sides = {side: arguments.take(side) for side in (".before", ".after")}
    places = {side: chosen_text(x, data, scope) for side, x in sides.items() if x is not None}
    new = stepped(data, call("relocate", columns, **places), scope)
    return selections.with_new_names(new, columns, scope)


def _select(data: Data, arguments: Arguments) -> Data:
    return selections.selected(data, arguments.dots, arguments.scope)


def _pull(data: Data, arguments: Arguments) -> Any:
    scope = arguments.scope
    given = arguments.take("var") or literal((-1,))
    text = selections.selection_text(given, data, scope)
    if names := listed(text):
        return column_of(data, names[0], scope)
    if isinstance(text, Operation) and text.operator == "-" and str(text.operands[0]).isdecimal():
        text = call("last_col", literal((int(str(text.operands[0])) - 1,)))
    selections.needed_text(text, data, scope)
    chosen = selections.selected(
        replace(data, groups=(), index=None, is_panel=False), [(None, text)], scope
    )
    return Computed(Code(f"{chosen.code}.iloc[:, 0]"))


HANDLERS: dict[str, Handler] = {
    "select": verb("...x", _select),
    "rename": verb("...x", _rename),
    "rename_with": verb(".fn .cols ...x", _rename_with),
    "relocate": verb("...x .before .after", _relocate),
    "pull": verb("var", _pull),
}
