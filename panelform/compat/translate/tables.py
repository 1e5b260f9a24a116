"""stargazer, etable, modelsummary and texreg, as pf.table."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.translate import covariances, formulas
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, source
from panelform.compat.translate.constants import as_text, elements
from panelform.compat.translate.nodes import literal
from panelform.compat.translate.scope import Scope, attempt, constant
from panelform.compat.translate.table_call import ETABLES, Table, cells_of, extra_lines
from panelform.compat.translate.table_errors import (
    give_fixest_errors,
    give_modelsummary_errors,
    starprep,
)
from panelform.compat.translate.values import (
    Computed,
    Data,
    Fit,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    item_names,
    spelt,
)
from panelform.formula import parse
from panelform.rtext.tree import Call

_STRICT_STARS = (0.05, 0.01, 0.001)


def _numbers(arguments: Arguments, name: str) -> tuple[float, ...]:
    values = [x for x in arguments.vector(name) or () if x is not None]
    if not all(isinstance(x, int | float) for x in values):
        raise cannot(name, "it takes numbers")
    return tuple(sorted(values, reverse=True))


def _stars(cutoffs: tuple[float, ...] | None, usual: Any = None) -> Any:
    return usual if cutoffs is None else cutoffs[-3:] or False


def _stargazer(node: Call, scope: Scope) -> Computed:
    own = "type title out covariate.labels dep.var.labels column.labels column.separate keep omit"
    own += " order add.lines se p t coef digits keep.stat notes label star.cutoffs ci ci.level"
    own += " report intercept.bottom intercept.top apply.coef apply.se apply.t apply.p ci.custom"
    table = Table(arguments := Arguments(node, f"...x {own}", scope))
    given = [x for key, x in arguments.dots if key is None]
    data = attempt(given[0], scope) if len(given) == 1 else None
    if (
        isinstance(data, Data)
        and not arguments.has("out")
        and "summary" not in dict(arguments.dots)
    ):
        scope.need(data, data.lost)
        scope.note("stargazer() of a frame is pandas' describe() here, as text.")
        return Computed(Code(f"{data.code}.describe().T"), "shown")
    table.take_models(arguments.dots, takes_names=False)
    table.refuse("coef", "t", "apply.coef", "apply.se", "apply.t", "apply.p", "ci.custom")
    has_p = arguments.take("p") is not None
    table.give_errors("se", lambda fit: None if has_p else float("inf"))
    if has_p:
        scope.note("The stars come from the errors shown, and not from the p-values in p=.")
    kinds = {"latex": "latex", "text": "text", "html": "html"}
    table.set_file("out", kinds.get((table.text("type") or "latex").lower(), "latex"))
    spans = [int(float(x)) for x in table.words("column.separate") if x.isdecimal()]
    columns = table.words("column.labels")
    table.set_names(
        [
            x
            for x, span in zip(columns, [*spans, *[1] * len(columns)], strict=False)
            for _ in range(min(span, 99))
        ]
    )
    table.set_rows(table.styled("add.lines", extra_lines) or [])
    table.set_statistics(table.words("keep.stat"))
    report = table.text("report") or "s"
    below = (
        "ci"
        if arguments.one("ci", bool)
        else next(({"s": "se"}.get(x, x) for x in report if x in "stp"), "se")
    )
    level = (arguments.vector("ci.level") or (0.95,))[0]
    table.options |= {
        "title": table.text("title"),
        "label": table.text("label"),
        "notes": table.words("notes") or None,
        "digits": table.styled("digits", lambda arguments, name: arguments.one(name, int)),
        "stars": _stars(table.styled("star.cutoffs", _numbers)),
        "below": None if below == "se" else below,
        "alpha": None if level == 0.95 else round(1 - level, 12),
    }
    outcomes = dict.fromkeys(_outcome(fit) for fit in table.fits if isinstance(fit, Fit))
    is_first = arguments.one("intercept.top", bool) or not arguments.one(
        "intercept.bottom", bool, True
    )
    table.rows = {
        name: table.patterns(key)
        for name, key in (("keep", "keep"), ("drop", "omit"), ("order", "order"))
    }
    table.rows |= {
        "labels": table.words("covariate.labels"),
        "names": dict(zip(outcomes, table.words("dep.var.labels"), strict=False)),
    }
    if any(table.rows.values()):
        table.rows["constant"] = None if is_first else "Constant"
        table.rows = {
            k: [x.replace("Constant", "Intercept") if isinstance(x, str) else x for x in v]
            if is_first and k in ("keep", "drop", "order") and v
            else v
            for k, v in table.rows.items()
        }
    return table.written()


def _outcome(fit: Fit) -> str:
    return parse(fit.line.formula).outcome.name


def _etable(node: Call, scope: Scope) -> Computed:
    own = "vcov se cluster ssc stage agg digits tex fitstat title caption coefstat keep drop order"
    own += " dict file signif.code signifCode label headers notes extralines"
    table = Table(arguments := Arguments(node, f"...x {own}", scope))
    table.take_models(arguments.dots)
    arguments.take("agg")
    give_fixest_errors(table, node)
    if (stage := arguments.vector("stage")) and isinstance(table.fits[0], Fit):
        table.fits = [x for fit in table.fits for x in covariances.stages(fit, stage)]
        table.options.pop("names", None)
    is_tex = node.name == "esttex" or arguments.one("tex", bool, arguments.has("file"))
    table.set_file("file", "latex" if is_tex else "text")
    table.set_names(
        table.words("headers")
        if not is_call(dict(node.arguments).get("headers"), "list")
        else table.styled("headers", _header) or []
    )
    lines = table.styled("extralines", extra_lines) or []
    table.set_rows(
        [
            (str(label).lstrip("_^-"), cells * len(table.fits) if len(cells) == 1 else cells)
            for label, cells in lines
        ]
    )
    formula = formulas.find_formula(dict(node.arguments).get("fitstat"), scope)
    table.set_statistics(
        [x for x in formulas.names_in([arguments.take("fitstat") and formula]) if x != "."]
        if formula
        else table.words("fitstat")
    )
    below = {"se": None, "tstat": "t", "confint": "ci", "pvalue": "p"}
    cutoffs = next(
        (
            x
            for name in ("signif.code", "signifCode")
            if (x := table.styled(name, _numbers)) is not None
        ),
        None,
    )
    table.options |= {
        "title": table.text("title", "caption"),
        "label": table.text("label"),
        "notes": table.words("notes") or None,
        "digits": _decimals(table.text("digits")),
        "stars": _stars(cutoffs, None if is_tex else _STRICT_STARS),
        "below": below[arguments.choice("coefstat", below)],
    }
    table.rows = {name: table.patterns(name) for name in ("keep", "drop", "order")}
    table.rows["names"] = scope.script.settings.get("setFixest_dict", {}) | {
        k: v for k, v in table.labels("dict").items() if k not in ("True", "False")
    }
    return table.written()


def _header(arguments: Arguments, name: str) -> list[str]:
    """One row of names, or names with the number of columns that each spans."""
    value = arguments.value(name)
    while (
        isinstance(value, Items)
        and len(value.values) == 1
        and not isinstance(spelt(value.values[0]), int)
    ):
        value = value.values[0]
    pairs = [(key, item) for key, item in zip(item_names(value), elements(value), strict=True)]
    if not all(isinstance(item, tuple) and len(item) == 1 for _, item in pairs):
        raise cannot(name, "it translates for one row")
    return [
        x
        for key, (item,) in pairs
        for x in ([key] * min(item, 99) if key and type(item) is int else [as_text(item)])
    ]


def _decimals(digits: str | None) -> int | None:
    return int(digits.lstrip("rs")) if digits and digits.lstrip("rs").isdecimal() else None


def _modelsummary(node: Call, scope: Scope) -> Computed:
    own = "models output fmt estimate statistic vcov conf_level exponentiate stars shape coef_map"
    own += " coef_omit coef_rename gof_map gof_omit add_rows notes title ...x cluster se"
    table = Table(arguments := Arguments(node, own, scope))
    table.take_models([(None, arguments.require("models")), *arguments.dots])
    if arguments.has("cluster") or arguments.has("se"):
        give_fixest_errors(table, node)
    elif given := arguments.take("vcov"):
        give_modelsummary_errors(table, given)
    output = table.text("output") or ""
    formats = {"latex": "latex", "latex_tabular": "latex", "html": "html", "markdown": "markdown"}
    table.options["format"] = formats.get(output)
    if "." in output and output != "data.frame":
        arguments.give("output", literal((output,)))
        table.set_file("output", "html")
    stars, estimate = arguments.vector("stars") or (False,), table.text("estimate") or ""
    shown = stars != (False,) or "{stars}" in estimate
    statistic = (table.words("statistic") or ["std.error"])[0]
    below = next(
        (
            x
            for word, x in {"conf": "ci", "p.value": "p", "statistic": "t"}.items()
            if word in statistic
        ),
        None,
    )
    level = (arguments.vector("conf_level") or (0.95,))[0]
    table.set_statistics(table.words("gof_map"))
    table.set_rows(table.styled("add_rows", _tribble) or [])
    table.options |= {
        "title": table.text("title"),
        "notes": table.words("notes") or None,
        "digits": _decimals(table.text("fmt")),
        "stars": shown
        and (
            _STRICT_STARS if isinstance(stars[0], bool) else tuple(sorted(stars, reverse=True))[-3:]
        ),
        "below": below,
        "alpha": None if level == 0.95 else round(1 - level, 12),
        "exponentiate": arguments.one("exponentiate", bool),
    }
    mapped, renamed = table.labels("coef_map"), table.styled("coef_rename", Arguments.value)
    table.rows = {"drop": table.patterns("coef_omit"), "names": mapped, "only_named": bool(mapped)}
    if isinstance(renamed, tuple) and renamed and isinstance(renamed[0], str):
        by_name = all(item_names(renamed))
        table.rows |= (
            {"names": dict(zip(item_names(renamed), renamed, strict=True))}
            if by_name
            else {"labels": list(renamed)}
        )
    return table.written()


def _tribble(arguments: Arguments, name: str) -> list[tuple[Any, list[Any]]]:
    rows = arguments.value(name)
    if not isinstance(rows, Items):
        raise cannot(name, "it translates for a tribble()")
    return [(cells[0], cells[1:]) for cells in map(cells_of, rows.values)]


def _rows_by_hand(node: Call, scope: Scope) -> Items:
    """tribble(), as the list of its rows."""
    width = sum(is_operation(x, "~") for x in node.values)
    cells = [scope.value(x) for x in node.values[width:]]
    if not width or len(cells) % width or not all(isinstance(x, tuple | Computed) for x in cells):
        raise NotFollowed("Cannot translate this tribble().")
    rows = tuple(
        Items(tuple(cells[k : k + width]), (None,) * width) for k in range(0, len(cells), width)
    )
    return Items(rows, (None,) * len(rows))


def _texreg(node: Call, scope: Scope) -> Computed:
    own = "l file stars custom.model.names custom.coef.names custom.coef.map custom.gof.rows ...x"
    own += " custom.note digits override.coef override.se override.pvalues omit.coef caption label"
    table = Table(arguments := Arguments(node, f"{own} ci.force reorder.coef", scope))
    table.take_models([(None, arguments.require("l")), *arguments.dots])
    table.refuse("override.coef")
    if arguments.has("override.se"):
        arguments.take("override.pvalues")
        scope.note("The stars come from the errors shown; texreg takes them from override.pvalues.")
    table.refuse("override.pvalues")
    table.give_errors("override.se", lambda fit: None)
    table.set_file("file", {"screenreg": "text", "htmlreg": "html"}.get(node.name, "latex"))
    table.set_names(table.words("custom.model.names"))
    table.set_rows(table.styled("custom.gof.rows", extra_lines) or [])
    table.options |= {
        "title": table.text("caption"),
        "label": table.text("label"),
        "notes": table.words("custom.note") or None,
        "digits": _decimals(table.text("digits")) or 2,
        "stars": _stars(table.styled("stars", _numbers), _STRICT_STARS),
        "below": "ci" if arguments.one("ci.force", bool) else None,
    }
    mapped = table.labels("custom.coef.map")
    table.rows = {"drop": table.patterns("omit.coef"), "names": mapped, "only_named": bool(mapped)}
    table.rows["labels"] = table.words("custom.coef.names")
    return table.written()


def _restyled(node: Call, scope: Scope) -> Any:
    """What only styles a table or saves it, such as kable_styling() or writeLines()."""
    arguments = Arguments(node, "text ...x" if node.name == "writeLines" else "x ...x", scope)
    value = arguments.value("text" if node.name == "writeLines" else "x")
    if getattr(value, "kind", "") != "table":
        raise NotFollowed(f"Cannot translate {node.name}() of what is no regression table.")
    if node.name not in _SAVERS:
        scope.note(f"pf.table has its own layout, and leaves out {node.name}().")
        return value
    given = [x for key, x in arguments.dots if key in (None, "con", "file", "filename", "output")]
    if not given:
        return value
    path = constant(given[0], scope)
    if not path or not value.code.startswith("pf.table(") or "path=" in value.code:
        raise cannot(node, "pass the file to pf.table as path=")
    return replace(value, code=Code(f"{value.code[:-1]}, path={source(str(path[0]))})"))


_SAVERS = ("capture.output", "writeLines", "save_kable", "save_tt", "gtsave")
_STYLERS = ["kable_styling", "kable_classic", "row_spec", "column_spec", "add_header_above"]
_STYLERS += ["footnote", "add_footnote", "pack_rows", "landscape", "scroll_box", "tab_header"]
_STYLERS += ["tab_spanner", "tab_style", "tab_options", "tab_footnote", "style_tt", "group_tt"]

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    "stargazer": _stargazer,
    **dict.fromkeys(ETABLES, _etable),
    **dict.fromkeys(["modelsummary", "msummary"], _modelsummary),
    **dict.fromkeys(["texreg", "screenreg", "htmlreg"], _texreg),
    "tribble": _rows_by_hand,
    "starprep": starprep,
    **dict.fromkeys([*_SAVERS, *_STYLERS], _restyled),
}
