"""modelsummary, and the packages whose tables are like its own, as pf.table."""

import re
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.scope import Handler, Scope, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    Function,
    Items,
    cannot,
    is_call,
    is_operation,
    item_names,
)
from panelform.compat.translate.fits.fit_members import aggregation
from panelform.compat.translate.flow.constants import as_text, elements
from panelform.compat.translate.output.table_call import STRICT_STARS, Table, flattened
from panelform.compat.translate.output.table_errors import (
    give_fixest_errors,
    give_modelsummary_errors,
)
from panelform.rtext.tree import Call, Name, Node

_FORMALS = (
    "models output fmt estimate statistic vcov conf_level exponentiate stars shape coef_map "
    "coef_omit coef_rename gof_map gof_omit gof_function group_map add_columns add_rows align "
    "notes title ...x cluster se caption agg"
)
# What it passes on to the function in vcov=, or to those that extract the estimates.
_CHANGE_NUMBERS = {"standardize", "statistic_override", "ci_method", "p_adjust", "bootstrap", "df"}
_CHANGE_NUMBERS |= {"type", "method", "lag", "adjust", "prewhite", "ssc", "stage"}
_BELOW = {"std.error": "se", "statistic": "t", "p.value": "p"}
_BELOW |= dict.fromkeys(["conf.int", "conf.low", "conf.high"], "ci")
_FORMATS = {"latex": "latex", "latex_tabular": "latex", "html": "html", "markdown": "markdown"}


def set_output(table: Table) -> None:
    output = table.text("output") or ""
    is_file = type(output) is not str or ("." in output and output != "data.frame")
    if is_file:
        table.set_file(output, "html")
    else:
        table.options["format"] = _FORMATS.get(output)
    table.set_text(["title", "caption"])
    table.set_digits(table.optional("fmt", lambda node: _decimals(node, table.scope)))


def _decimals(node: Node, scope: Scope) -> Any:
    if is_call(node, "fmt_decimal", "fmt_sprintf") and node.values:
        node = node.values[0]
    value = scope.value(node)
    text = as_text(value[0]) if isinstance(value, tuple) and len(value) == 1 else ""
    found = re.fullmatch(r"(?:%#?\d*\.)?(\d+)f?", text)
    if not found:
        raise cannot(node, "it is no number of decimals")
    return int(found[1])


def _modelsummary(node: Call, scope: Scope) -> Computed:
    table = Table(arguments := Arguments(node, _FORMALS, scope), "modelsummary")
    models = arguments.require("models")
    table.take_models([(None, models), *arguments.dots])
    table.require_models()
    if changing := [key for key in table.cosmetic if key in _CHANGE_NUMBERS]:
        raise cannot(f"{changing[0]}= of {node.name}()", "it changes the numbers shown")
    if table.one("shape") in ("rbind", "rcollapse"):
        table.columns["panels"] = _panels(scope.value(models), scope)
    if arguments.has("cluster") or arguments.has("se"):
        give_fixest_errors(table)
    elif given := arguments.take("vcov"):
        give_modelsummary_errors(table, given)
    set_output(table)
    _set_cells(table, node)
    flags = arguments.vector("exponentiate") or (False,)
    table.options["exponentiate"] = list(flags) if flags[1:] else flags[0] or None
    table.choose_rows(drop="coef_omit")
    table.columns |= {"only": table.labels("coef_map"), "agg": aggregation(arguments)}
    _rename(table)
    table.columns["stats"] = table.optional("gof_map", lambda x: _statistics(table, x))
    table.columns["drop_stats"] = table.words("gof_omit")
    rows = table.value("add_rows")
    table.columns["last_rows"] = rows.code if isinstance(rows, Data) else None
    table.missing += [f"{x}=" for x in ("gof_function", "add_columns") if arguments.take(x)]
    return table.written()


def _panels(models: Any, scope: Scope) -> dict[str, int]:
    if not isinstance(models, Items):
        raise cannot("shape=", "it takes a list of lists of fits")
    sizes = {}
    for place, (title, panel) in enumerate(zip(models.names, models.values, strict=True)):
        fits = flattened(None, scope.known(panel, "?"), scope)
        if not all(isinstance(fit, Fit) for _, fit in fits):
            raise cannot("shape=", "it takes fits that are listed one by one")
        sizes[title or f"Panel {chr(ord('A') + place % 26)}"] = len(fits)
    return sizes


def _set_cells(table: Table, node: Call) -> None:
    """The numbers that estimate= and statistic= name go under the estimate."""
    arguments = table.arguments
    is_bare = dict(node.arguments).get("statistic") == Name("NULL")
    estimate = " ".join(arguments.texts("estimate")) or "estimate"
    under = arguments.texts("statistic") or ([] if is_bare else ["std.error"])
    if "estimate" not in estimate:
        raise cannot("estimate=", "here a table shows the estimates")
    text = " ".join([estimate, *under])
    named = re.findall("|".join(map(re.escape, _BELOW)), text)
    table.set_below([_BELOW[name] for name in named], "conf_level")
    stars = table.value("stars")
    if isinstance(stars, tuple) and stars and not isinstance(stars[0], bool):
        table.set_stars(stars, item_names(stars))
    elif stars == (True,) or "{stars}" in text:
        table.set_stars((0.1, *STRICT_STARS), ("+", "*", "**", "***"))
    else:
        table.set_stars(())


def _rename(table: Table) -> None:
    node = table.arguments.take("coef_rename")
    if node is None:
        return
    found = resolved(node, table.scope)
    if isinstance(found, Function) or is_call(found, "function") or is_operation(found, "~"):
        table.columns["rename"] = table.tried("coef_rename", table.function, node)
        return
    table.arguments.give("coef_rename", node)
    value = table.value("coef_rename")
    if isinstance(value, tuple) and value and isinstance(value[0], str):
        is_named = all(item_names(value))
        table.columns |= {"names": table.labels_in(value, "")} if is_named else {"labels": [*value]}
    elif value not in (None, (False,)):
        table.missing.append("coef_rename=")


def _statistics(table: Table, node: Node) -> Any:
    """Names, a list of list(raw, clean, fmt), or a frame with those columns."""
    value = table.scope.value(node)
    if isinstance(value, Data):
        return value.code
    if isinstance(value, tuple):
        names = [x for x in value if isinstance(x, str) and x not in ("none", "")]
        return None if names == ["all"] else table.statistics(names)
    if not isinstance(value, Items):
        raise cannot(node, "the statistics are not in the text")
    rows = []
    for item in value.values:
        if not isinstance(item, Items | tuple) or not {"raw", "clean"} <= set(item_names(item)):
            raise cannot(node, "each statistic needs its raw and clean names")
        parts = dict(zip(item_names(item), elements(item), strict=True))
        raw, clean, fmt = (parts.get(name) for name in ("raw", "clean", "fmt"))
        if not (isinstance(raw, tuple) and isinstance(clean, tuple) and raw and clean):
            raise cannot(node, "the statistics are not in the text")
        is_number = isinstance(fmt, tuple) and fmt and type(fmt[0]) is int
        rows.append((str(raw[0]), str(clean[0]), fmt[0] if fmt and is_number else None))
    return table.statistics(rows)


def _start(node: Call, scope: Scope, formals: str, refused: str) -> Table:
    """`refused` are the arguments that would change the numbers."""
    table = Table(arguments := Arguments(node, f"...x {formals} {refused}", scope), "modelsummary")
    table.take_models([(None if key == "x" else key, x) for key, x in arguments.dots])
    table.require_models()
    scope.note(
        f"This is only an equivalent of {node.name}(): its rows and statistics are modelsummary's, "
        "and its intervals Wald's, where R profiles a glm's likelihood."
    )
    for name in refused.split():
        if arguments.vector(name) not in (None, (False,)):
            raise cannot(f"{name}= of {node.name}()", "it changes the numbers shown")
    return table


def _are_ratios(table: Table) -> list[bool]:
    models = [getattr(fit, "line", None) and fit.line.options.get("model") for fit in table.fits]
    return [model in ("logit", "probit", "poisson", "negative_binomial") for model in models]


def _tab_model(node: Call, scope: Scope) -> Computed:
    """sjPlot's table has intervals and p-values, and ratios for counts and binary outcomes."""
    formals = "title file dv.labels pred.labels terms rm.terms order.terms show.ci show.se show.p "
    formals += "show.stat show.intercept p.style p.threshold digits transform"
    refused = "vcov.fun robust show.std std.response bootstrap p.adjust"
    table = _start(node, scope, formals, refused)
    is_plain = "transform" in dict(node.arguments)
    if table.arguments.has("transform") and table.one("transform") != "exp":
        raise cannot("transform=", "it changes the numbers shown")
    ratios = _are_ratios(table)
    if dict(node.arguments).get("transform") != Name("NULL") and (any(ratios) or is_plain):
        table.options["exponentiate"] = True if is_plain else ratios
    style, level = table.one("p.style", "numeric"), table.one("show.ci", 0.95)
    shown = {"se": table.one("show.se"), "ci": level, "t": table.one("show.stat")}
    shown["p"] = table.one("show.p", True) and style in ("numeric", "numeric_stars", "both", "n")
    table.set_below([kind for kind, is_shown in shown.items() if is_shown], "")
    if isinstance(level, float) and level != 0.95:
        table.options["alpha"] = round(1 - level, 12)
    table.set_stars(table.constants("p.threshold") or STRICT_STARS if style != "numeric" else ())
    table.set_file(table.text("file"), "html" if "file" in dict(node.arguments) else "text")
    table.set_text(["title"])
    table.set_digits(table.one("digits"), 2)
    dropped = table.words("rm.terms") + ([] if table.one("show.intercept", 1) else ["(Intercept)"])
    labels = table.value("pred.labels")
    if isinstance(labels, tuple) and all(item_names(labels)):
        table.columns["names"] = table.labels_in(labels, "")
    elif labels is not None:
        table.missing.append("pred.labels=")
    table.columns |= {
        "drop": [f"^{re.escape(name)}$" for name in dropped],
        "only": {name: name for name in table.words("terms")},
        "headers": table.items("dv.labels"),
        "stats": ["nobs", "r.squared", "adj.r.squared"],
    }
    return table.written()


def _huxreg(node: Call, scope: Scope) -> Computed:
    """huxtable's huxreg(), and jtools' export_summs(), which is made with it."""
    formals = "coefs omit_coefs statistics stars error_format ci_level note model.names exp "
    formals += "number_format file.name"
    refused = "tidy_args robust cluster scale center transform.response vcov"
    table = _start(node, scope, formals, refused)
    is_huxreg = node.name == "huxreg"
    named = re.findall("|".join(map(re.escape, _BELOW)), table.one("error_format", "std.error"))
    table.set_below([_BELOW[name] for name in named], "ci_level")
    stars = table.value("stars") if "stars" in dict(node.arguments) else STRICT_STARS
    table.set_stars(*((stars, item_names(stars)) if isinstance(stars, tuple) else [()]))
    table.set_file(table.text("file.name"), "text")
    table.set_text([], "note")
    table.set_digits(table.optional("number_format", lambda x: _decimals(x, scope)), 3)
    table.options["exponentiate"] = table.arguments.one("exp", bool)
    usual = ["nobs", "r.squared", "logLik", "AIC"] if is_huxreg else ["nobs", "r.squared"]
    statistics = {raw: label for label, raw in table.labels("statistics").items()}
    table.columns |= {
        "only": {name: label for label, name in table.labels("coefs").items()},
        "drop": [f"^{re.escape(name)}$" for name in table.words("omit_coefs")],
        "headers": table.items("model.names"),
        "stats": table.statistics([(*pair, None) for pair in statistics.items()] or usual),
    }
    return table.written()


def _tbl_regression(node: Call, scope: Scope) -> Computed:
    table = _start(node, scope, "exponentiate intercept conf.level", "tidy_fun")
    table.set_below(["ci", "p"], "conf.level")
    table.set_stars(())
    table.options["exponentiate"] = table.arguments.one("exponentiate", bool)
    table.columns |= {"drop": [] if table.one("intercept") else [r"^\(Intercept\)$"], "stats": []}
    return table.written()


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["modelsummary", "msummary"], _modelsummary),
    "tab_model": _tab_model,
    **dict.fromkeys(["huxreg", "export_summs"], _huxreg),
    "tbl_regression": _tbl_regression,
}
