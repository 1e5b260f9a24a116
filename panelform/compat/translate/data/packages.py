"""Frame verbs of smaller packages: janitor, fastDummies, DataCombine, labelled and naniar."""

from dataclasses import replace
from typing import Any

from panelform.compat.r import clean_names
from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import bracketed, call, literal
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.values import Data, cannot, is_operation
from panelform.compat.translate.data import frames, selections
from panelform.compat.translate.data.across import one_function
from panelform.compat.translate.data.chosen import EVERYTHING, beginning_with, listed, lost_among
from panelform.compat.translate.data.tidyr import each_changed, named_values
from panelform.compat.translate.data.verb_calls import constants, reshaped, stepped, verb
from panelform.rtext.tree import Call, Name, Node, Operation


def _unchanged(node: Call, scope: Scope) -> Any:
    """Labels of variables change no number."""
    return scope.value(node.values[0])


def _clean_names(data: Data, arguments: Arguments) -> Data:
    arguments.choice("case", ["snake"])
    names = {*data.lost, *data.groups, *data.made, *(data.index or ())[:2], *(data.first or ())}
    new = replace(stepped(data, call("clean_names"), arguments.scope), first=data.first)
    pairs = {name: clean_names(name) for name in names if name != EACH_ROW}
    return selections.renamed(new, pairs, arguments.scope)


def _by_all_values(data: Data, arguments: Arguments) -> Data:
    """janitor's steps that look at every column."""
    arguments.scope.need(data, data.lost)
    arguments.take("quiet")
    options = constants(arguments, "which na.rm row_number remove_row remove_rows_above")
    new = stepped(data, call(arguments.call.name, **options), arguments.scope)
    return reshaped(new, {}) if "row_number" in options else new


def _dummy_cols(data: Data, arguments: Arguments) -> Data:
    options = constants(arguments, _DUMMIES)
    names = listed(options["select_columns"]) if "select_columns" in options else None
    lost = dict(data.lost)
    for name, why in lost_among(
        call("c", *map(Name, names)) if names else EVERYTHING, data
    ).items():
        lost[beginning_with(name)] = why
    new = stepped(data, call("dummy_cols", **options), arguments.scope)
    return replace(new, lost=lost, groups=())


def _slide(data: Data, arguments: Arguments) -> Data:
    """DataCombine's lags and changes go by the order of the rows, whatever TimeVar says."""
    scope, function = arguments.scope, arguments.call.name
    column, steps = Name(arguments.one("Var", str)), arguments.one("slideBy", int, -1)
    usual = f"{column.name}{'' if function == 'slide' else '_PChangeFrom'}{steps}"
    name, new = (
        arguments.one("NewVar", str, usual),
        replace(data, groups=tuple(arguments.texts("GroupVar"))),
    )
    for unused in ("TimeVar", "reminder"):
        arguments.take(unused)
    if new.groups and abs(steps) > 1:  # it drops the groups that are too short, or puts them last
        is_short = Operation("<", (call("n"), literal((abs(steps),))))
        if arguments.one("keepInvalid", bool):
            new = frames.with_columns(new, [("is short", is_short)], scope)
            new = frames.arranged(new, [Name("is short")], scope).verb("select", "-`is short`")
        else:
            new = frames.filtered(new, [Operation("!", (bracketed(is_short),))], scope)
    arguments.take("keepInvalid")
    value: Node = call("dplyr.lag" if steps < 0 else "dplyr.lead", column, literal((abs(steps),)))
    if function != "slide":
        way = arguments.choice("type", ("percent", "proportion", "absolute"))
        change = Operation("-", (column, value))
        value = change if way == "absolute" else Operation("/", (bracketed(change), value))
        value = Operation("*", (value, literal((100,)))) if way == "percent" else value
    return replace(frames.with_columns(new, [(name, value)], scope), groups=())


def _drop_missing(data: Data, arguments: Arguments) -> Data:
    arguments.take("message")
    return frames.complete(data, arguments.texts("Var") or None, arguments.scope)


def _replace_with_na(data: Data, arguments: Arguments) -> Data:
    for name, codes in named_values(arguments.require("replace"), arguments.scope):
        is_code = Operation("%in%", (Name(".x"), bracketed(codes)))
        data = _missing_where(data, call("any_of", literal((name,))), is_code, arguments.scope)
    return data


def _missing_where(data: Data, columns: Node, condition: Node, scope: Scope) -> Data:
    return each_changed(data, columns, call("replace", Name(".x"), condition, Name("NA")), scope)


def _replace_with_na_where(data: Data, arguments: Arguments) -> Data:
    scope, columns = arguments.scope, EVERYTHING
    if (names := arguments.take(".vars")) is not None:
        columns = call("all_of", names)
    if (test := arguments.take(".predicate")) is not None:
        columns = call("where", test)
    condition = one_function(arguments.require("condition"), scope)
    if not is_operation(condition, "~", 1):
        raise cannot(condition, "it translates as a formula")
    new = _missing_where(data, columns, condition.operands[0], scope)
    return replace(new, groups=()) if columns == EVERYTHING else new


def _type_convert(data: Data, arguments: Arguments) -> Data:
    new = stepped(data, call("type_convert", **constants(arguments, "as.is")), arguments.scope)
    return replace(new, first=data.first)


def _na_if(data: Data, arguments: Arguments) -> Data:
    """Of a whole frame, as before dplyr 1.1."""
    value = call("na_if", Name(".x"), arguments.require("y"))
    return each_changed(data, EVERYTHING, value, arguments.scope)


def _of_frame_or_vector(of_frame: Handler) -> Handler:
    def handler(node: Call, scope: Scope) -> Any:
        is_frame = bool(node.values) and isinstance(attempt(node.values[0], scope), Data | Name)
        return (of_frame if is_frame else compute)(node, scope)

    return handler


_DUMMIES = "select_columns remove_first_dummy remove_most_frequent_dummy ignore_na"
_DUMMIES += " remove_selected_columns"
_SLIDE = "NewVar slideBy type keepInvalid reminder"
_OF_LABELS = ["set_variable_labels", "remove_var_label", "var_labels", "set_label"]
HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_OF_LABELS, _unchanged),
    "clean_names": verb("case", _clean_names, "dat"),
    "remove_empty": verb("which ... quiet", _by_all_values, "dat"),
    "remove_constant": verb("na.rm quiet", _by_all_values, "dat"),
    "row_to_names": verb("row_number ... remove_row remove_rows_above", _by_all_values, "dat"),
    **dict.fromkeys(["dummy_cols", "dummy_columns"], verb(_DUMMIES, _dummy_cols)),
    "slide": verb(f"Var TimeVar GroupVar {_SLIDE}", _slide, "data"),
    "change": verb(f"Var GroupVar TimeVar {_SLIDE}", _slide, "data"),
    "PercChange": verb(f"Var GroupVar {_SLIDE}", _slide, "data"),
    "DropNA": verb("Var message", _drop_missing, "data"),
    "replace_with_na": verb("replace", _replace_with_na, "data"),
    "replace_with_na_all": verb("condition", _replace_with_na_where, "data"),
    "replace_with_na_at": verb(".vars condition", _replace_with_na_where, "data"),
    "replace_with_na_if": verb(".predicate condition", _replace_with_na_where, "data"),
    "type_convert": verb("", _type_convert, "df"),
    "type.convert": _of_frame_or_vector(verb("... as.is", _type_convert, "x")),
    "na_if": _of_frame_or_vector(verb("y", _na_if, "x")),
}
