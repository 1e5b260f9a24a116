"""Tables of a frame or of its summary statistics."""

from typing import Any

from panelform.compat.r.output.table_frames import SUMMARIES
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import R, called
from panelform.compat.translate.core.nodes import call, free_frame
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import (
    Computed,
    Covariance,
    Data,
    Fit,
    NotFollowed,
    cannot,
    is_call,
    spelt,
    unbracketed,
)
from panelform.compat.translate.data import frames
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.fit_members import taken
from panelform.compat.translate.output import table_files
from panelform.compat.translate.output.modelsummary import set_output
from panelform.compat.translate.output.table_call import Table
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
    if isinstance(value, Data) and value.is_panel and stats:  # whose index is factors in R
        inner = Scope(scope.script, scope)
        inner.names["panel"] = value
        value = inner.value(call("as.data.frame", Name("panel")))
    table.columns |= more
    table.read_latex()
    options = {k: x for k, x in table.columns.items() if x}
    if isinstance(value, Data) and not stats and not options:
        return table.of(value.code)
    return table.of(
        called(f"{R}.table_frame", spelt(value), *([stats] if stats else []), **options)
    )


def by_stargazer(table: Table, value: Any) -> Computed:
    """A frame is summarised unless summary = FALSE; a matrix or a vector is not."""
    flip = table.one("flip")
    if any(isinstance(x, str) for x in table.columns["order"]):  # labels go by the order that is
        table.scope.note("stargazer does not order a frame's columns by names, nor does this.")
        table.columns["order"] = []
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
    scope.note(
        f"This is only an equivalent of {node.name}(): it always skips missing values, and counts "
        "logicals as numbers."
    )
    if node.name == "datasummary_correlation":
        method = arguments.choice("method", ("pearson", "spearman", "kendall"))
        return _framed(table, data, [method])
    if node.name == "datasummary_skim":
        arguments.choice("type", ("all", "numeric"))
        scope.note("This table has no histograms, and no columns of text.")
        return _framed(table, data, _SKIM)
    formula = formulas.find_formula(arguments.take("formula"), scope)
    if formula is None or len(formula.operands) != 2:
        raise cannot(node, "it translates for variables ~ statistics")
    variables, stats = ([unbracketed(x) for _, x in _summands(side)] for side in formula.operands)
    is_all = len(variables) == 1 and is_call(variables[0], "All")
    if not all(isinstance(x, Name) for x in (stats if is_all else variables + stats)):
        raise cannot(node, "it translates for a sum of variables ~ a sum of statistics")
    if not is_all:
        table.columns["columns"] = [x.name for x in variables]
    elif (chosen := scope.value(variables[0].values[0])) != data:
        table.columns["columns"] = called("list", frames.as_data(chosen, node, scope).code)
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
        return table_files.restyled(node, scope)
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


HANDLERS: dict[str, Handler] = {
    **{f"datasummary{x}": _datasummary for x in ("", "_skim", "_correlation", "_df")},
    **dict.fromkeys(["kable", "kbl", "xtable", "gt", "tt", "flextable", "pander"], _shown_as_it_is),
    **table_files.HANDLERS,
}
