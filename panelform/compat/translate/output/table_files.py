"""What styles a finished table or sends it to a file."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Items,
    NotFollowed,
    cannot,
    is_value,
    spelt,
)
from panelform.compat.translate.files.saving import forget_written
from panelform.compat.translate.output.table_call import Table, saving
from panelform.rtext.tree import Call, Name, Node

_FILES = (None, "con", "file", "filename", "output", "path")
_SAVERS = (
    "capture.output writeLines write write_lines write_file save_kable save_tt gtsave print.xtable "
    "save_as_html save_as_docx quick_html quick_latex"
)
_STYLERS = (
    "kable_styling kable_classic kable_classic_2 kable_paper kable_minimal kable_material row_spec "
    "column_spec add_header_above footnote add_footnote pack_rows group_rows add_indent landscape "
    "scroll_box collapse_rows tab_header tab_spanner tab_style tab_options tab_footnote "
    "tab_source_note cols_align fmt_number as_gt as_latex style_tt group_tt theme_tt format_tt "
    "autofit set_caption theme_booktabs theme_vanilla as_flextable as_flex_table bold_p bold_labels"
)


def _file(node: Node, scope: Scope) -> Any:
    path = scope.value(node)
    if not is_value(path) or isinstance(path, Items) or not spelt(path):
        raise cannot(node, "the file's name is not in the text")
    table = Table(Arguments(Call(Name("save"), ()), "", scope))
    table.set_file(spelt(path), "")
    return table.options["path"]


def saved(value: Computed, file: Node, call: Call, scope: Scope) -> Computed:
    """The table, written by `call` to the file."""
    append = constant(dict(call.arguments).get("append"), scope) == (True,)
    return replace(value, code=saving(value.code, _file(file, scope), append))


def printed_to_file(node: Call, scope: Scope) -> Computed | None:
    """print(table, file=) and cat(table, file=)."""
    file = dict(node.arguments).get("file")
    value = attempt(node.values[0], scope) if file else None
    if file is None or not isinstance(value, Computed) or value.kind != "table":
        return None
    return saved(value, file, node, scope)


def _sink(node: Call, scope: Scope) -> tuple[()]:
    """Each entry of `sinks` is a file, whether a table adds to it, and the blocks then open."""
    arguments, sinks = Arguments(node, "file append type split", scope), outside(scope).sinks
    if arguments.choice("type", ("output", "message")) == "message":
        return ()
    if (file := arguments.take("file")) is None:
        del sinks[-1:]
        return ()
    sinks.append(None)  # if the file is not known, the next sink() still closes it
    path, append = _file(file, scope), arguments.one("append", bool, False)
    if not scope.script.blocked_by:
        if isinstance(path, Code):  # whose variables may move on
            path = scope.hold(scope.script.fresh("file"), Computed(path)).code
        sinks[-1] = path, append, len(scope.script.forks)
    forget_written(node, lambda name: True, "what sink() writes", scope)
    scope.note("Of what sink() diverts, only the tables go to the file.")
    return ()


def diverted(table: Any, scope: Scope) -> Any:
    """A table that is printed while sink() is open is saved too. Any other value stays."""
    sinks, is_table = outside(scope).sinks, getattr(table, "kind", "") == "table"
    if not is_table or not sinks or sinks[-1] is None or scope.script.blocked_by:
        return table
    path, append, depth = sinks[-1]
    sinks[-1] = path, True, depth
    return replace(table, code=saving(table.code, path, append or len(scope.script.forks) > depth))


def restyled(node: Call, scope: Scope) -> Any:
    """What only styles a table or saves it, such as kable_styling() or writeLines()."""
    first = "text" if node.name == "writeLines" else "data" if node.name == "gtsave" else "x"
    arguments = Arguments(node, f"{first} ...x", scope)
    value = arguments.value(first)
    if getattr(value, "kind", "") != "table":
        raise NotFollowed(f"Cannot translate {node.name}() of what is no table.")
    if node.name not in _SAVERS.split():
        scope.note(f"pf.table has its own layout, and leaves out {node.name}().")
        return value
    keys = ("file",) if node.name == "capture.output" else _FILES
    given = [x for key, x in arguments.dots if key in keys]
    return saved(value, given[0], node, scope) if given else value


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(f"{_SAVERS} {_STYLERS}".split(), restyled),
    "sink": _sink,
}
