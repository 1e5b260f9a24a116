"""iplot(), coefplot(), modelplot() and ggdid(). Colours and titles are left to matplotlib."""

from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import Computed, Fit, NotFollowed, cannot, is_call
from panelform.compat.translate.fits import did, formulas
from panelform.compat.translate.output.table_call import Table
from panelform.compat.translate.output.table_errors import (
    give_fixest_errors,
    give_modelsummary_errors,
)
from panelform.formula import parse
from panelform.rtext.tree import Call, Name, Operation

_FIXEST = "...x keep drop order dict ci_level vcov se cluster ssc i.select"
_MODELPLOT = "models conf_level coef_map coef_omit coef_rename vcov exponentiate draw ...x"


def _fits(node: Call, scope: Scope, formals: str) -> Table:
    """The fits under the errors asked for, which are read as for a table."""
    table = Table(arguments := Arguments(node, formals, scope))
    given = [arguments.take("models"), *(x for key, x in arguments.dots if key in (None, "object"))]
    table.take_models([(None, x) for x in given if x])
    if not table.fits or any(getattr(x, "kind", "") == "effects" for x in table.fits):
        raise NotFollowed(f"Cannot translate {node.name}() of what is no fit.")
    table.require_models()
    if formals == _FIXEST:
        give_fixest_errors(table)
    elif errors := arguments.take("vcov"):
        give_modelsummary_errors(table, errors)
    if table.columns or arguments.one("exponentiate", bool) or not arguments.one("draw", bool, 1):
        raise cannot(node, "it translates for a plot of the fits' own estimates")
    table.cosmetic += [key for key, _ in arguments.dots if key not in (None, "object")]
    level = (arguments.vector("ci_level") or arguments.vector("conf_level") or (0.95,))[0]
    table.options["alpha"] = None if level == 0.95 else round(1 - level, 12)
    return table


def _listed(table: Table) -> Any:
    codes = [fit.code for fit in table.fits]
    if len(codes) == 1:
        return codes[0]
    if not all(isinstance(fit, Fit) for fit in table.fits):
        raise cannot(table.arguments.call, "it translates for one list of fits")
    is_named = all(table.names) and len(set(table.names)) == len(codes)
    return dict(zip(table.names, codes, strict=True)) if is_named else codes


def _drawn(code: str, left_out: list[str], scope: Scope) -> Computed:
    scope.note("A plot gives matplotlib's axes: see it by pyplot.show(), or .figure.savefig(file).")
    if left_out:
        scope.note(f"The plot leaves out {', '.join(left_out)}.")
    return Computed(Code(code), "plot")


def _iplot(node: Call, scope: Scope) -> Computed:
    table = _fits(node, scope, _FIXEST)
    first, place = table.fits[0], table.arguments.one("i.select", int, 1)
    line = getattr(first if isinstance(first, Fit) else first.fit, "line", None)
    if isinstance(first, Fit) and first.line.options.get("model") == "did" and not table.fits[1:]:
        code = called("pf.plot_event_study", did.aggregated(first, "dynamic", **table.options).code)
    else:
        terms = parse(line.formula).terms if line else ()
        paths = [term.name for term in terms if term.name.startswith("i(")]
        chosen = [paths[place - 1]] if paths[1:] or place != 1 else []
        code = called("pf.plot_event_study", _listed(table), *chosen, **table.options)
    return _drawn(code, [*table.cosmetic, *table.arguments.rest()], scope)


def _coefplot(node: Call, scope: Scope) -> Computed:
    table = _fits(node, scope, _MODELPLOT if node.name == "modelplot" else _FIXEST)
    only, fits = table.labels("coef_map"), _listed(table)
    rows = {
        "keep": table.words("keep"),
        "drop": table.words("drop") + table.words("coef_omit"),
        "order": table.words("order"),
        "names": only or table.labels("dict") or table.labels("coef_rename"),
        "only_named": bool(only),
    }
    code: str = called("pf.plot_coefficients", fits, **table.options)
    if rows := {name: value for name, value in rows.items() if value}:
        is_one = len(table.fits) == 1 and isinstance(table.fits[0], Fit)
        code = f"{code[:-1]}, **{called(f'{R}.table_rows', [fits] if is_one else fits, **rows)})"
    return _drawn(code, [*table.cosmetic, *table.missing], scope)


def _ggdid(node: Call, scope: Scope) -> Computed:
    arguments = Arguments(node, "object ...x", scope)
    value = arguments.value("object")
    if isinstance(value, Fit) and value.line.package == "did":
        scope.note("The plot averages over the cohorts, where ggdid() draws each.")
        value = did.aggregated(value, "dynamic", cohort=value.line.facts["cohort"])
    if getattr(value, "kind", "") != "effects":
        raise NotFollowed("Cannot translate ggdid() of what is no att_gt() or aggte().")
    left_out = [key for key, _ in arguments.dots if key]
    return _drawn(called("pf.plot_event_study", value.code), left_out, scope)


def decorated(node: Operation, scope: Scope) -> Computed | None:
    """One of these plots without the layers of ggplot2 that `+` adds to it."""
    (_, first), *layers = formulas.signed_terms(node)
    is_held = isinstance(first, Name) and getattr(scope.find(first.name), "kind", "") == "plot"
    if not (is_held or is_call(first, *HANDLERS)):
        return None
    plot = scope.value(first)
    if getattr(plot, "kind", "") != "plot":  # the script has a function of that name
        return None
    names = (f"{x.name}()" if isinstance(x, Call) else str(x) for _, x in layers)
    return _drawn(plot.code, list(dict.fromkeys(names)), scope)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["iplot", "ggiplot"], _iplot),
    **dict.fromkeys(["coefplot", "ggcoefplot", "modelplot"], _coefplot),
    "ggdid": _ggdid,
}
