"""fixest's vcov=, cluster=, se= and ssc=, in feols() and in summary()."""

from typing import Any

from panelform.compat.translate import formulas
from panelform.compat.translate.line import Line, called
from panelform.compat.translate.values import (
    Arguments,
    Scope,
    cannot,
    constant,
    is_operation,
    resolved,
)
from panelform.rtext.tree import Call, Name, Node

_PLAIN = {"iid": None, "standard": None, "normal": None, "hetero": "robust", "white": "robust"}
_PLAIN |= {"hc1": "robust", "hc2": "HC2", "hc3": "HC3"}
_WAYS = {"cluster": 1, "twoway": 2, "threeway": 3, "fourway": 4}
_OVER_TIME = dict.fromkeys(["dk", "driscoll_kraay"], "pf.DriscollKraay")
_OVER_TIME |= dict.fromkeys(["nw", "newey_west"], "pf.NeweyWest")
_OLDER_NAMES = {"adj": "k.adj", "cluster.adj": "g.adj", "fixef.k": "k.fixef", "cluster.df": "g.df"}
_USUAL = {("k.adj", True), ("g.adj", True), ("g.df", "min"), ("t.df", "min")}
_USUAL |= {("k.fixef", "nested"), ("k.fixef", "nonnested")}


def of_fit(arguments: Arguments, line: Line) -> dict[str, Any]:
    line.facts["ssc"] = changes = _changes(arguments.take("ssc"), arguments.scope)
    options = _chosen(arguments, line)
    if not options and line.facts["effects"]:
        line.notes.append(
            "The errors are classical, as in fixest since 0.13. Earlier versions clustered by the "
            f'first effect: vcov="~{line.facts["effects"][0]}".'
        )
    return {"vcov": None, "ssc": _convention(changes, options.get("vcov"), line)} | options


def of_summary(call: Call, line: Line, scope: Scope) -> dict[str, Any]:
    """What summary() leaves out stays as in the fit."""
    if len(call.arguments) == 1:
        return {}
    arguments = Arguments(call, "object vcov cluster ssc stage se ...", scope)
    given = arguments.take("ssc")
    changes = line.facts["ssc"] if given is None else _changes(given, scope)
    options = {"vcov": line.options["vcov"]} | _chosen(arguments, line)
    arguments.finish(["object"])
    ssc = _convention(changes, options["vcov"], line) or (line.options["ssc"] and "fixest")
    return options | {"vcov": options["vcov"] or "classical", "ssc": ssc}


def _chosen(arguments: Arguments, line: Line) -> dict[str, Any]:
    scope = arguments.scope
    vcov, se, cluster = (arguments.take(name) for name in ("vcov", "se", "cluster"))
    if cluster is not None:
        return {"vcov": "~" + " + ".join(formulas.columns(cluster, scope))}
    return _vcov(resolved(vcov or se, scope), line, scope) if vcov or se else {}


def _vcov(node: Any, line: Line, scope: Scope) -> dict[str, Any]:
    if is_operation(node, "{", 1) and is_operation(node.operands[0], ":", 2):  # {"CRV1": "firm"}
        key, value = (constant(x, scope) for x in node.operands[0].operands)
        if key == ("CRV1",) and value:
            return {"vcov": f"~{value[0]}"}
    kind, columns = node, []
    if formula := formulas.find_formula(node, scope):
        kind = formula.operands[0] if len(formula.operands) == 2 else Name("cluster")
        columns = formulas.columns(formula, scope)
    text = constant(kind, scope)
    name = str(text[0] if text else kind.name if isinstance(kind, Call | Name) else "").lower()
    index = line.options.get("index")
    if name in _PLAIN and not isinstance(kind, Call):
        if name in ("hc2", "hc3"):
            line.notes.append(f"pyfixest multiplies {name.upper()} by n / (n - k); not so here.")
        return {"vcov": _PLAIN[name]}
    if name in _WAYS and not isinstance(kind, Call):
        known = [formulas.joined([x]) for x in index or ()] if _WAYS[name] <= 2 else []
        columns = columns or (known or list(map(str, line.facts["effects"])))[: _WAYS[name]]
        if len(columns) >= _WAYS[name]:
            return {"vcov": "~" + " + ".join(columns)}
    if name not in _OVER_TIME:
        raise cannot(f"vcov = {node}", "it is not a covariance that pf.fit has for this fit")
    lags = Arguments(kind, "lag", scope).one("lag", int) if isinstance(kind, Call) else None
    if lags is None and name in ("nw", "newey_west"):
        line.notes.append("fixest picks Newey-West's lag from the data; here it is T^(1/4).")
    options: dict[str, Any] = {"vcov": called(_OVER_TIME[name], lags=lags)}
    names = tuple(column.strip("`") for column in columns)
    if len(names) == 1:
        others = [x.name for x in line.facts["effects"] if isinstance(x, Name)]
        names = (next((x for x in [*(index or ()), *others] if x != names[0]), ""), names[0])
    if (index and names and tuple(index) != names) or not all(names or index or [""]):
        raise cannot(f"vcov = {node}", "it needs the panel's own unit and period in panel.id=")
    return options if index else options | {"index": names}


def _changes(node: Node | None, scope: Scope) -> set[tuple[str, Any]]:
    """The settings of ssc() that are not its defaults."""
    call = resolved(node, scope)
    if call is None:
        return set()
    if not (isinstance(call, Call) and call.name in ("ssc", "pf.ssc")):
        raise cannot(f"ssc = {node}", "it is not an ssc() in the text")
    settings = set()
    for key, value in call.arguments:
        name = (key or "").lower().replace("_", ".")
        settings.add((_OLDER_NAMES.get(name, name), (constant(value, scope) or [None])[0]))
    return settings - _USUAL


def _convention(changes: set[tuple[str, Any]], vcov: str | None, line: Line) -> str | None:
    if not (vcov and vcov.startswith("~") and "+" in vcov):  # it is for clusters in several ways
        changes = changes - {("g.df", "conventional")}
    if not changes:
        return None
    if changes == {("g.df", "conventional")} and line.formula.count("~") == 1:  # not for 2SLS
        return "stata"
    if changes == {("k.adj", False), ("g.adj", False)}:
        line.notes.append('ssc="none" also makes the p-values normal; fixest keeps t tests.')
        if vcov is None:
            line.notes.append("The classical variance is then over n, and fixest's over n - 1.")
        return "none"
    settings = ", ".join(sorted(f"{name} = {value}" for name, value in changes))
    raise cannot(f"ssc({settings})", "no convention of pf.fit has just these for this fit")
