"""Tables of a frame or of its summary statistics, and what styles or saves a table."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.r.table_frames import SUMMARIES
from panelform.compat.translate import formulas
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import R, called
from panelform.compat.translate.fit_members import taken
from panelform.compat.translate.modelsummary import set_output
from panelform.compat.translate.nodes import free_frame
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.table_call import Table, has_folder
from panelform.compat.translate.values import (
    Computed,
    Covariance,
    Data,
    Fit,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_value,
    spelt,
    unbracketed,
)
from panelform.rtext.tree import Call, Name, Node

_NO_FRAMES = ("fits", "table", "plot", "test")
_SKIM = ["unique", "missing", "mean", "sd", "min", "median", "max"]
_IN_DATASUMMARY = {"N": "n", "NUnique": "unique", "PercentMissing": "missing", "P0": "min"}
_IN_DATASUMMARY |= {"P100": "max", "P50": "median"}


def is_frame(value: Any, scope: Scope) -> bool:
    """Whether it is a frame, a matrix or a vector, which a table shows as it is."""
    if isinstance(value, Name):
        return scope.script.python(value.name) in scope.script.undefined
    is_computed = isinstance(value, Computed) and value.kind not in _NO_FRAMES
    return is_computed or isinstance(value, Data | Covariance | tuple)


def _framed(table: Table, value: Any, stats: list[str] | None = None, **more: Any) -> Computed:
    scope = table.scope
    value = free_frame(value, scope) if isinstance(value, Name) else value
    if isinstance(value, Data) and (lost := [*value.lost]):
        if stats is None or table.columns.get("labels"):
            scope.need(value, [x for x in lost if x in (value.columns or lost)])
        table.missing.append(f"the columns {', '.join(lost)}")
    options = {k: x for k, x in (table.columns | more).items() if x}
    if isinstance(value, Data) and not stats and not options:
        return table.of(value.code)
    return table.of(
        called(f"{R}.table_frame", spelt(value), *([stats] if stats else []), **options)
    )


def by_stargazer(table: Table, value: Any) -> Computed:
    """A frame is summarised unless summary = FALSE; a matrix or a vector is not."""
    flip = table.one("flip")
    is_frame = isinstance(value, Data | Name)
    if not table.one("summary", is_frame):
        return _framed(table, value, flip=flip)
    shown = {"n": table.one("nobs", True)}
    shown |= dict.fromkeys(["mean", "sd"], table.one("mean.sd", True))
    has_ends, has_quartiles = table.one("min.max", True), table.one("iqr")
    shown |= {"min": has_ends, "p25": has_quartiles, "median": table.one("median")}
    shown |= {"p75": has_quartiles, "max": has_ends}
    listed = [x.lower() for x in table.words("summary.stat")] or [x for x in shown if shown[x]]
    dropped = [x.lower() for x in table.words("omit.summary.stat")]
    return _framed(
        table, value, _summaries(table, [x for x in listed if x not in dropped]), flip=flip
    )


def _summaries(table: Table, names: list[str]) -> list[str]:
    known = [x for x in names if x in SUMMARIES or (x[:1] == "p" and x[1:].isdecimal())]
    table.missing += [f"the statistic {x}" for x in names if x not in known]
    if not known:
        raise cannot(table.arguments.call, "none of its statistics translates")
    return known


def _datasummary(node: Call, scope: Scope) -> Computed:
    first = "formula data" if node.name == "datasummary" else "data"
    table = Table(
        arguments := Arguments(node, f"{first} output fmt title notes type method", scope)
    )
    data = arguments.value("data")
    if not isinstance(data, Data | Name):
        raise NotFollowed(f"Cannot translate {node.name}() of what is no frame.")
    set_output(table)
    if node.name == "datasummary_df":
        return _framed(table, data)
    if node.name == "datasummary_correlation":
        method = arguments.choice("method", ("pearson", "spearman", "kendall"))
        return _framed(table, data, [method])
    if node.name == "datasummary_skim":
        arguments.choice("type", ("all", "numeric"))
        scope.note("This table has the columns that hold numbers, and no histograms.")
        return _framed(table, data, _SKIM)
    formula = formulas.find_formula(arguments.take("formula"), scope)
    if formula is None or len(formula.operands) != 2:
        raise cannot(node, "it translates for variables ~ statistics")
    variables, stats = ([unbracketed(x) for _, x in _summands(side)] for side in formula.operands)
    is_all = len(variables) == 1 and is_call(variables[0], "All")
    if not all(isinstance(x, Name) for x in (stats if is_all else variables + stats)):
        raise cannot(node, "it translates for a sum of variables ~ a sum of statistics")
    table.columns["columns"] = [] if is_all else [x.name for x in variables]
    names = [_IN_DATASUMMARY.get(x.name, x.name.lower()) for x in stats]
    return _framed(table, data, _summaries(table, names))


def _summands(node: Node) -> list[tuple[bool, Node]]:
    return formulas.signed_terms(unbracketed(node))


def _shown_as_it_is(node: Call, scope: Scope) -> Computed:
    """kable(), xtable(), gt() and their like."""
    formals = "x caption label align digits" if node.name == "xtable" else "x format digits"
    table = Table(arguments := Arguments(node, f"{formals} ...x col.names caption", scope))
    value = arguments.value("x")
    table.cosmetic += [key for key, _ in arguments.dots if key]
    if getattr(value, "kind", "") == "table":
        return _restyled(node, scope)
    if isinstance(value, Fit):
        value = Computed(taken(value, "coeftable"), "shown")
    if not is_frame(value, scope):
        raise NotFollowed(f"Cannot translate {node.name}() of what is no frame.")
    formats = {"latex": "latex", "html": "html", "markdown": "markdown", "pipe": "markdown"}
    table.options["format"] = "latex" if node.name == "xtable" else formats.get(table.one("format"))
    table.set_text(["caption"])
    digits = [x for x in table.constants("digits") if type(x) is int]
    table.set_digits(max(digits, default=None))
    return _framed(table, value, labels=table.items("col.names"))


def saved(value: Computed, node: Node, scope: Scope) -> Computed:
    """The table, written to the file that `node` names."""
    path = scope.value(node)
    if not is_value(path) or isinstance(path, Items) or not spelt(path):
        raise cannot(node, "the file's name is not in the text")
    table = Table(Arguments(Call(Name("save"), ()), "", scope))
    table.set_file(spelt(path), "")
    path = table.options["path"]
    return replace(
        value, code=called(f"{value.code}.save", path, anywhere=has_folder(path) or None)
    )


def printed_to_file(node: Call, scope: Scope) -> Computed | None:
    """print(table, file=) and cat(table, file=)."""
    file = dict(node.arguments).get("file")
    value = attempt(node.values[0], scope) if file else None
    if file is None or not isinstance(value, Computed) or value.kind != "table":
        return None
    return saved(value, file, scope)


def _restyled(node: Call, scope: Scope) -> Any:
    """What only styles a table or saves it, such as kable_styling() or writeLines()."""
    first = "text" if node.name == "writeLines" else "data" if node.name == "gtsave" else "x"
    arguments = Arguments(node, f"{first} ...x", scope)
    value = arguments.value(first)
    if getattr(value, "kind", "") != "table":
        raise NotFollowed(f"Cannot translate {node.name}() of what is no table.")
    if node.name not in _SAVERS:
        scope.note(f"pf.table has its own layout, and leaves out {node.name}().")
        return value
    given = [x for key, x in arguments.dots if key in _FILES and (key or node.name != _CAPTURE)]
    return saved(value, given[0], scope) if given else value


_CAPTURE = "capture.output"
_FILES = (None, "con", "file", "filename", "output", "path")
_SAVERS: tuple[str, ...] = (
    _CAPTURE,
    "writeLines",
    "write",
    "write_lines",
    "write_file",
    "save_kable",
    "save_tt",
)
_SAVERS += ("gtsave", "print.xtable", "save_as_html", "save_as_docx", "quick_html", "quick_latex")
_STYLERS = (
    "kable_styling kable_classic kable_classic_2 kable_paper kable_minimal kable_material row_spec "
    "column_spec add_header_above footnote add_footnote pack_rows group_rows add_indent landscape "
    "scroll_box collapse_rows tab_header tab_spanner tab_style tab_options tab_footnote "
    "tab_source_note cols_align fmt_number as_gt as_latex style_tt group_tt theme_tt format_tt "
    "autofit set_caption theme_booktabs theme_vanilla as_flextable as_flex_table bold_p bold_labels"
)

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **{f"datasummary{x}": _datasummary for x in ("", "_skim", "_correlation", "_df")},
    **dict.fromkeys(["kable", "kbl", "xtable", "gt", "tt", "flextable", "pander"], _shown_as_it_is),
    **dict.fromkeys([*_SAVERS, *_STYLERS.split()], _restyled),
}
