"""stargazer, etable and texreg, as pf.table."""

import re
from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import Computed, Fit, Items, cannot, item_names
from panelform.compat.translate.fits import covariances, margins
from panelform.compat.translate.fits.fit_members import aggregation, statistics_named
from panelform.compat.translate.flow.constants import as_text, elements
from panelform.compat.translate.output import frame_tables, modelsummary
from panelform.compat.translate.output.table_call import STRICT_STARS, Table, spanned
from panelform.compat.translate.output.table_errors import give_fixest_errors, starprep
from panelform.rtext.tree import Call

_STARGAZER = (
    "...x type title style summary out covariate.labels dep.var.labels column.labels keep omit "
    "column.separate order add.lines coef se t p t.auto p.auto digits keep.stat omit.stat notes "
    "label star.cutoffs star.char ci ci.level ci.custom report intercept.bottom intercept.top "
    "apply.coef apply.se apply.t apply.p apply.ci omit.labels omit.table.layout table.layout flip "
    "summary.stat omit.summary.stat nobs mean.sd min.max median iqr"
)
_ETABLE = (
    "...x vcov se cluster ssc stage agg digits tex fitstat title caption coefstat ci keep drop "
    "order dict file signif.code signifCode label headers notes extralines group keepFactors "
    "replace"
)
_TEXREG = (
    "l file single.row stars custom.header custom.model.names custom.coef.names custom.coef.map "
    "custom.gof.names custom.gof.rows custom.note digits leading.zero symbol override.coef "
    "override.se override.pvalues override.ci.low override.ci.up omit.coef reorder.coef "
    "ci.force ci.force.level ci.test caption label include.ci ...x"
)
_STRICT_STYLES = ("ajs", "asr", "demography")


def _stargazer(node: Call, scope: Scope) -> Computed:
    table = Table(arguments := Arguments(node, _STARGAZER, scope), "stargazer")
    shown = table.take_models(arguments.dots)
    table.names = []
    kinds = {"latex": "latex", "text": "text", "html": "html"}
    table.set_file(table.text("out"), kinds.get(str(table.one("type")).lower(), "latex"))
    table.set_text(["title"])
    table.set_digits(table.one("digits"))
    table.choose_rows(keep="keep", drop="omit", order="order", labels="covariate.labels")
    if len(shown) == 1 and frame_tables.is_frame(shown[0], scope):
        return frame_tables.by_stargazer(table, shown[0])
    table.require_models()
    style = str(table.one("style")).lower()
    _stargazer_numbers(table)
    _stargazer_marks(table, style)
    spans = [x for x in table.constants("column.separate") if type(x) is int]
    headers = table.items("column.labels")
    pairs = zip(headers, [*spans, *[1] * len(headers)], strict=False)
    patterns = [x for x in table.columns["drop"] if type(x) is str]
    is_first = table.one("intercept.top") or not table.one("intercept.bottom", True)
    table.columns |= {
        "headers": [x for x, span in pairs for _ in range(min(span, 99))],
        "outcomes": table.items("dep.var.labels"),
        "intercept_last": False if is_first else None,
        "groups": dict(zip(table.words("omit.labels"), patterns, strict=False)),
        "rows": table.rows("add.lines"),
    }
    kept, dropped = ([x.lower() for x in table.words(f"{k}.stat")] for k in ("keep", "omit"))
    layout = table.one("table.layout", "s")
    if "all" in dropped or "s" not in layout or "s" in table.one("omit.table.layout", ""):
        table.columns["stats"] = []
    elif kept and "all" not in kept:
        table.columns["stats"] = kept
    else:
        table.columns["drop_stats"] = dropped
    return table.written()


def _stargazer_numbers(table: Table) -> None:
    arguments = table.arguments
    table.give(estimate="coef", se="se", t="t", p="p")
    names = {"estimate": "coef", "se": "se", "t": "t", "p": "p", "ci": "ci"}
    functions = {key: arguments.take(f"apply.{name}") for key, name in names.items()}
    table.columns["apply"] = {key: table.function(x) for key, x in functions.items() if x}
    table.columns["given"] |= {
        f"{name}_auto": False for name in "tp" if not arguments.one(f"{name}.auto", bool, True)
    }
    table.columns["given"] |= (
        {"ci": given} if (given := _intervals(table, arguments.value("ci.custom"))) else {}
    )


def _intervals(table: Table, given: Any) -> list[Any]:
    if given is None:
        return []
    listed = [table.scope.known(x) for x in given.values] if isinstance(given, Items) else [None]
    if not all(x == () or hasattr(x, "code") for x in listed):
        raise cannot("ci.custom=", "it takes a list of intervals")
    return [getattr(x, "code", None) for x in listed]


def _stargazer_marks(table: Table, style: str) -> None:
    usual = {"all": "vc*stp", "asr": "vc*"}.get(style, "vc*s")
    report = table.one("report", usual)
    has_intervals = table.is_for_all("ci")
    kinds = {"s": "ci" if has_intervals else "se", "t": "t", "p": "p"}
    table.set_below([kinds[x] for x in report if x in kinds], "ci.level")
    of_style = STRICT_STARS if style in _STRICT_STYLES else (0.1, 0.05, 0.01)
    cutoffs = table.constants("star.cutoffs") or of_style
    marks = table.words("star.char") or ["*"]
    marks = marks if marks[1:] else [marks[0] * n for n in range(1, len(cutoffs) + 1)]
    table.set_stars(cutoffs if "*" in report else (), marks)


def _etable(node: Call, scope: Scope) -> Computed:
    defaults = scope.script.settings.get("setFixest_etable", {})
    unset = [(k, x) for k, x in defaults.items() if k not in dict(node.arguments)]
    node = replace(node, arguments=(*node.arguments, *unset))
    table = Table(arguments := Arguments(node, _ETABLE, scope), "etable")
    table.take_models(arguments.dots)
    table.require_models()
    give_fixest_errors(table)
    if stage := arguments.vector("stage"):
        if not all(isinstance(fit, Fit) for fit in table.fits):
            raise cannot("stage=", "it translates for fits that are listed one by one")
        table.fits = [x for fit in table.fits for x in covariances.stages(fit, stage)]
        table.names = []
    is_tex = node.name == "esttex" or table.one("tex", arguments.has("file"))
    table.set_file(table.text("file"), "latex" if is_tex else "text")
    table.options["append"] = not table.one("replace", True)
    table.set_text(["title", "caption"])
    digits = as_text(table.one("digits", 4))
    table.set_digits(int(digits.lstrip("rs")) if digits.lstrip("rs").isdecimal() else None)
    below = {"se": "se", "tstat": "t", "confint": "ci", "pvalue": "p"}
    table.set_below([below[arguments.choice("coefstat", below)]], "ci")
    _etable_marks(table, is_tex)
    table.choose_rows(keep="keep", drop="drop", order="order")
    labels = table.value("dict")
    names = {} if labels == (False,) else scope.script.settings.get("setFixest_dict", {})
    rows = [[_plain_label(label), *cells] for label, *cells in table.rows("extralines")]
    groups = table.labels("group")
    table.columns["drop"] += groups.values()
    table.columns |= {
        "names": names | table.labels_in(None if labels in ((True,), (False,)) else labels, "dict"),
        "headers": table.optional("headers", lambda x: _header(scope.value(x))),
        "groups": {_plain_label(label): x.removeprefix("%") for label, x in groups.items()},
        "rows": rows,
        "stats": table.optional("fitstat", lambda x: table.statistics(statistics_named(x, scope))),
        "agg": aggregation(arguments),
    }
    return table.written()


def _plain_label(label: Any) -> Any:
    """Without the marks that say where etable puts the row."""
    return label.lstrip("_^-") if type(label) is str else label


def _etable_marks(table: Table, is_tex: bool) -> None:
    given = table.value("signif.code") or table.value("signifCode")
    if given == ("letters",):
        table.set_stars((0.01, 0.05, 0.1), "abc")
    elif isinstance(given, tuple):
        table.set_stars(given, item_names(given))
    elif not is_tex:
        table.set_stars((0.1, *STRICT_STARS), (".", "*", "**", "***"))


def _header(value: Any) -> list[str]:
    """Its rows joined. A row has names, or names with the number of columns that each spans."""
    if not isinstance(value, tuple | Items):
        raise cannot("headers=", "they are not in the text")
    if all(isinstance(item, tuple) and len(item) == 1 for item in elements(value)):
        return [x for x in spanned(value) if x != "auto"]
    rows = [_header(item) for item in elements(value)]
    width = max(map(len, rows), default=0)
    return [", ".join(row[k] for row in rows if row[k:] and row[k]) for k in range(width)]


def _texreg(node: Call, scope: Scope) -> Computed:
    table = Table(arguments := Arguments(node, _TEXREG, scope), "texreg")
    switches = {key: x for key, x in arguments.dots if key and key.startswith("include.")}
    others = [pair for pair in arguments.dots if pair[0] not in switches]
    table.take_models([(None, arguments.require("l")), *others])
    table.require_models()
    table.give(estimate="override.coef", se="override.se", p="override.pvalues")
    if table.columns["given"].keys() & {"se", "p"} == {"se"}:
        scope.note("As in texreg, the stars are from the fits' own p-values, not from override.se.")
    if arguments.has("override.ci.low") or arguments.has("override.ci.up"):
        raise cannot(f"override.ci.low= of {node.name}()", "it changes the numbers shown")
    formats = {"screenreg": "text", "texreg": "latex", "knitreg": "markdown"}
    table.set_file(table.text("file"), formats.get(node.name, "html"))
    table.set_text(["caption"], "custom.note")
    if notes := table.options["notes"]:
        plain = (x if type(x) is not str else re.sub(r"%stars\.? ?", "", x) for x in notes)
        table.options["notes"] = [x for x in plain if x] or None
    table.set_digits(table.one("digits"), 2)
    cutoffs = table.constants("stars") if "stars" in dict(node.arguments) else STRICT_STARS
    marks = ("***", "**", "*", ".") if len(cutoffs) == 4 else ()
    table.set_stars(sorted(x for x in cutoffs if isinstance(x, float)), marks)
    are_robust = all(getattr(x, "line", None) and "_robust" in x.line.package for x in table.fits)
    has_intervals = table.is_for_all("ci.force") or (are_robust and table.one("include.ci", True))
    table.set_below(["ci" if has_intervals else "se"], "ci.force.level")
    if has_intervals:  # one star, where the interval leaves out zero
        is_tested = table.one("ci.test", 0) == 0
        table.set_stars([table.options["alpha"] or 0.05] if is_tested else [])
    table.choose_rows(drop="omit.coef", order="reorder.coef", labels="custom.coef.names")
    shown = {key[8:]: table.tried(key, scope.value, x) for key, x in switches.items()}
    table.columns |= {
        "only": table.labels("custom.coef.map"),
        "headers": table.items("custom.model.names"),
        "rows": table.rows("custom.gof.rows"),
        "stats": ["fstatistic"] if shown.get("fstatistic") == (True,) else None,
        "drop_stats": [name for name, value in shown.items() if value == (False,)],
    }
    table.cosmetic += [f"include.{x}" for x in shown if x != "fstatistic" and shown[x] == (True,)]
    return table.written()


def _etable_defaults(node: Call, scope: Scope) -> tuple[()]:
    settings, given = scope.script.settings, {k: x for k, x in node.arguments if k and x}
    earlier = {} if given.pop("reset", None) else settings.get(node.name, {})
    settings[node.name] = earlier | given
    return ()


HANDLERS: dict[str, Handler] = {
    "stargazer": _stargazer,
    **dict.fromkeys(["etable", "esttable", "esttex"], _etable),
    "setFixest_etable": _etable_defaults,
    **dict.fromkeys(["texreg", "screenreg", "htmlreg", "wordreg", "knitreg"], _texreg),
    "starprep": starprep,
    **margins.HANDLERS,
    **modelsummary.HANDLERS,
    **frame_tables.HANDLERS,
}
