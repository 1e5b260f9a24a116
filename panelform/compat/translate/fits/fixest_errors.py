"""fixest's vcov=, cluster=, se= and ssc=, in a fit and in what takes one."""

import re
from collections.abc import Mapping
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import Scope, attempt, constant, resolved
from panelform.compat.translate.core.values import Data, Fit, Line, cannot, is_call, is_operation
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.groupings import columns_picked, is_fits_frame, is_remade
from panelform.rtext.tree import Call, Name, Node, Operation

_PLAIN = {"iid": None, "standard": None, "normal": None, "hetero": "robust", "white": "robust"}
_PLAIN |= {"hc1": "robust", "hc2": "HC2", "hc3": "HC3"}
_WAYS = {"cluster": 1, "twoway": 2, "threeway": 3, "fourway": 4}
_OVER_TIME = dict.fromkeys(["dk", "driscoll_kraay"], "pf.DriscollKraay")
_OVER_TIME |= dict.fromkeys(["nw", "newey_west"], "pf.NeweyWest")
_CORRECTIONS = {"k.adj": "K_adj", "adj": "K_adj", "k.fixef": "K_fixef", "fixef.k": "K_fixef"}
_CORRECTIONS |= {"g.adj": "G_adj", "cluster.adj": "G_adj", "g.df": "G_df", "cluster.df": "G_df"}
_CORRECTIONS |= {"t.df": "t_df", "k.exact": "K_exact", "fixef.force.exact": "K_exact"}
_CHOICES = {"K_fixef": ("nonnested", "nested", "full", "none"), "G_df": ("min", "conventional")}
_CHOICES |= {"t_df": ("min", "conventional")}
_USUAL = {("K_adj", True), ("G_adj", True), ("G_df", "min"), ("t_df", "min"), ("K_exact", False)}
_USUAL |= {("K_fixef", "nested"), ("K_fixef", "nonnested")}
_PERIOD = re.compile(r"(?i)(f?year|yr|time|period|date|month|quarter|wave|t)(_?(f|fe|id))?")
_MAKE_IT_FIRST = "make it a column of the fit's data before the fit"
ARGUMENTS = ("vcov", "se", "cluster", "ssc")


def of_fit(arguments: Arguments, line: Line) -> dict[str, Any]:
    scope = arguments.scope
    given = arguments.take("ssc") or scope.script.settings.get("setFixest_ssc")
    line.facts["ssc"] = _changes(given, scope)
    options = _chosen(arguments, line)
    if not options and (default := _default(line, scope)) is not None:
        options = _vcov(default, line, scope)
    elif not options and line.facts["effects"] and line.options.get("model") != "did":
        line.notes.append(
            "The errors are classical, as in fixest since 0.13. Earlier versions clustered by the "
            f'first effect: vcov="~{line.facts["effects"][0]}".'
        )
    if line.options.get("model") == "did":
        return _for_did(options, line)
    line.facts["ssc"] = options.pop("changes", line.facts["ssc"])
    if line.facts.get("is_quasi") and not options.get("vcov"):
        raise cannot(arguments.call, "a quasi-family translates with robust or clustered errors")
    if line.facts.get("is_quasi"):
        line.notes.append("For a quasi-family fixest has t tests; here they are z tests.")
    is_robust_by_default = line.options.get("model") == "poisson"
    vcov = options.get("vcov") or ("classical" if is_robust_by_default else None)
    return {"vcov": None} | options | {"vcov": vcov} | _convention(line.facts["ssc"], vcov, line)


def _for_did(options: dict[str, Any], line: Line) -> dict[str, Any]:
    vcov = options.get("vcov")
    if not str(vcov).startswith("~") or "+" in str(vcov) or line.facts["ssc"]:
        line.notes.append("The errors here are clustered by unit, so they differ from this call's.")
        return {}
    return {"vcov": vcov}


def _default(line: Line, scope: Scope) -> Node | None:
    """What setFixest_vcov() has set for a fit of this kind."""
    defaults = scope.script.settings.get("setFixest_vcov", {})
    kind = ("no_FE", "one_FE", "two_FE")[min(len(line.facts["effects"]), 2)]
    return defaults.get("panel" if line.options.get("index") else kind, defaults.get("all"))


def of_result(arguments: Arguments, fit: Fit) -> dict[str, Any]:
    """For summary(), etable() and the like. What they leave out stays as in the fit."""
    if not any(map(arguments.has, ARGUMENTS)):
        return {}
    line, given = fit.line, arguments.take("ssc")
    _check_frame(arguments, line)
    now: Mapping[str, Any] = line.options | dict(fit.options)
    options: dict[str, Any] = {"vcov": now.get("vcov")} | _chosen(arguments, line)
    if line.options.get("model") == "did":
        return _for_did(options, line)
    changes = line.facts["ssc"] if given is None else _changes(given, arguments.scope)
    changes = options.pop("changes", changes)
    found = _convention(changes, options["vcov"], line)
    ssc = found["ssc"] or (now.get("ssc") and "fixest")
    columns = formulas.grouping_columns([str(options["vcov"])])
    arguments.scope.need(line.data, columns)
    if str(options["vcov"]).startswith("~") and options["vcov"] != now.get("vcov"):
        for name in columns:  # fixest keeps its effects, and takes the rest from the frame as it is
            if name not in line.facts["effects"] and is_remade(name, line, arguments.scope):
                raise cannot(f"clusters of {name}", _MAKE_IT_FIRST)
    return options | found | {"vcov": options["vcov"] or "classical", "ssc": ssc}


def _check_frame(arguments: Arguments, line: Line) -> None:
    """After the fit, clusters must be columns that it was given."""
    if (node := arguments.take("cluster")) is None:
        return
    arguments.give("cluster", node)
    frame, names = columns_picked(node, arguments.scope)
    now, then = attempt(frame, arguments.scope), line.facts.get("frame")
    is_new = isinstance(now, Data) and then and not (now.made - then.made).isdisjoint(names)
    is_other = frame and (is_new or frame != line.facts.get("frame node", frame))
    if frame and is_other and not is_fits_frame(frame, names, line, arguments.scope):
        raise cannot(f"cluster = {node}", _MAKE_IT_FIRST)


def _chosen(arguments: Arguments, line: Line) -> dict[str, Any]:
    scope = arguments.scope
    vcov, se, cluster = (arguments.take(name) for name in ("vcov", "se", "cluster"))
    if cluster is not None:
        return {"vcov": "~" + " + ".join(formulas.columns(cluster, scope))}
    given = vcov or se
    return {} if given is None else _vcov(given, line, scope)


def _vcov(node: Node, line: Line, scope: Scope) -> dict[str, Any]:
    if is_operation(node, "{", 1) and is_operation(node.operands[0], ":", 2):
        key, value = (constant(x, scope) for x in node.operands[0].operands)
        if key == ("CRV1",) and value:  # pyfixest's {"CRV1": "firm"}
            return {"vcov": f"~{value[0]}"}
    kind, columns, more = resolved(node, scope), [], {}
    if formula := formulas.find_formula(node, scope):
        kind = formula.operands[0] if len(formula.operands) == 2 else Name("cluster")
        terms = formulas.signed_terms(formula.operands[-1])
        given = [x for _, x in terms if is_call(x, "ssc")]
        more = {"changes": _changes(given[0], scope)} if given else {}
        if others := [pair for pair in terms if not is_call(pair[1], "ssc")]:
            columns = formulas.columns(Operation("~", (formulas.summed(others),)), scope)
    text = kind if isinstance(kind, tuple) else constant(node, scope)
    name = str(text[0] if text else kind.name if isinstance(kind, Call | Name) else "").lower()
    if name == "vcov_cluster" and isinstance(kind, Call) and len(kind.values) == 1:
        return {"vcov": "~" + " + ".join(formulas.columns(kind.values[0], scope))}
    if name in ("vcov_dk", "vcov_nw") and isinstance(kind, Call):
        arguments = Arguments(kind, "time lag" if name == "vcov_dk" else "unit time lag", scope)
        index = filter(None, map(arguments.take, ("unit", "time")))
        columns = [column for x in index for column in formulas.columns(x, scope)]
        name, kind = name[-2:], call(name, arguments.take("lag"))
        arguments.finish()
    if name in ("conley", "vcov_conley") and isinstance(kind, Call):
        return _conley(kind, columns, line, scope)
    if name in _PLAIN and not isinstance(kind, Call):
        if name in ("hc2", "hc3"):
            line.notes.append(f"pyfixest multiplies {name.upper()} by n / (n - k); not so here.")
        return {"vcov": _PLAIN[name]} | more
    if name in _WAYS and not isinstance(kind, Call):
        panel, effects = (
            [formulas.joined([x]) for x in line.options.get("index") or ()],
            line.facts["effects"],
        )
        takes_panel = panel and (name == "cluster" or (name == "twoway" and len(effects) < 2))
        columns = columns or (panel if takes_panel else effects)[: _WAYS[name]]
        if len(columns) >= _WAYS[name]:
            return {"vcov": "~" + " + ".join(columns)} | more
    if name not in _OVER_TIME:
        raise cannot(f"vcov = {node}", "it is not a covariance that pf.fit has for this fit")
    return _over_time(name, kind, columns, node, line, scope) | more


def _over_time(
    name: str, kind: Any, columns: list[str], node: Node, line: Line, scope: Scope
) -> dict[str, Any]:
    lags = Arguments(kind, "lag", scope).one("lag", int) if isinstance(kind, Call) else None
    if lags is None and name in ("nw", "newey_west") and len(columns) == 1:
        line.notes.append(
            "For one series fixest picks Newey-West's lag from the data; here it is T^(1/4)."
        )
    options: dict[str, Any] = {"vcov": called(_OVER_TIME[name], lags=lags)}
    names, index = tuple(column.strip("`") for column in columns), line.options.get("index")
    if len(names) == 1:
        others = [x for x in line.facts["effects"] if "^" not in x]
        unit = next((x.strip("`") for x in [*(index or ()), *others] if x != names[0]), "")
        names = (unit, names[0])
    line.facts["over_time"] = True
    line.notes.append(
        "fixest's errors take their lags along the periods left in the sample. If a whole period "
        "drops out for missing values, the errors here differ."
    )
    if not line.facts.get("has_lags"):
        options["periods"] = "observed"
    lacks_unit = not index and names and not names[0]
    if lacks_unit and "subset" not in line.options:  # it is still being made; units do not matter
        is_series = name in ("nw", "newey_west")
        line.data = line.data.verb("mutate", f".row = {'1' if is_series else 'row_number()'}")
        return options | {"index": (".row", names[1])}
    if (index and names and tuple(index) != names) or not all(names or index or [""]):
        raise cannot(f"vcov = {node}", "it needs the panel's own unit and period in panel.id=")
    scope.need(line.data, names)
    return options if index else options | {"index": names}


def _conley(node: Call, columns: list[str], line: Line, scope: Scope) -> dict[str, Any]:
    arguments = Arguments(
        node,
        "cutoff pixel distance" if node.name == "conley" else "x lat lon cutoff pixel distance",
        scope,
    )
    places: list[Any] = [x.strip("`") for x in columns] or [
        formulas.column(arguments.take(x), None, scope, x) for x in ("lat", "lon")
    ]
    if places == [None, None]:  # fixest looks for them by name, and so does the Python
        starts = ("matches('^lat')", "matches('^(lon|lng)')")
        places = [
            Code(called(f"{R}.select", line.data.code, x) + ".columns.item()") for x in starts
        ]
    cutoff = (arguments.vector("cutoff") or ("",))[0]
    if isinstance(cutoff, str) and cutoff.endswith("mi") and cutoff[:-2].strip().isdecimal():
        cutoff = 1.60934 * int(cutoff[:-2])
    if len(places) != 2 or not all(places) or not isinstance(cutoff, int | float):
        raise cannot(
            node, "give the cutoff in kilometres and the columns, as in conley(100) ~ lat + lon"
        )
    distance = arguments.choice("distance", ("triangular", "spherical"))
    arguments.finish()
    scope.need(line.data, map(str, places))
    return {"vcov": called("pf.Conley", *places, cutoff=cutoff, distance=distance)}


def _changes(node: Node | None, scope: Scope) -> dict[str, Any]:
    """The settings of ssc() that are not its defaults."""
    given = resolved(node, scope)
    if given is None:
        return {}
    if not is_call(given, "ssc", "pf.ssc", "dof"):
        raise cannot(f"ssc = {node}", "it is not an ssc() in the text")
    settings = {}
    by_place = iter(["K_adj", "K_fixef", "K_exact", "G_adj", "G_df", "t_df"])
    for key, argument in given.arguments:
        name = _CORRECTIONS.get(key.lower().replace("_", ".")) if key else next(by_place, None)
        value = (constant(argument, scope) or [None])[0]
        if isinstance(value, str):
            value = next((x for x in _CHOICES.get(name or "", ()) if x.startswith(value)), None)
        if name is None or value is None:
            raise cannot(given, "name each setting of ssc(), and spell out its value")
        settings[name] = value
    return {name: value for name, value in settings.items() if (name, value) not in _USUAL}


def _convention(changes: dict[str, Any], vcov: str | None, line: Line) -> dict[str, Any]:
    if not (vcov and vcov.startswith("~") and "+" in vcov):  # it is for clusters in several ways
        changes = {name: value for name, value in changes.items() if name != "G_df"}
    is_linear = line.options.get("model") is None
    if changes == {"G_df": "conventional"} and is_linear and line.formula.count("~") == 1:
        return {"ssc": "stata", "corrections": None}
    if _is_counted_otherwise(vcov, line):
        changes = {"K_exact": False} | changes
    is_usual = vcov in (None, "classical", "robust") or str(vcov).startswith("~")
    if not is_usual and changes.keys() - {"K_exact"}:
        settings = ", ".join(f"{name} = {value}" for name, value in changes.items())
        raise cannot(f"ssc({settings})", "it translates for the usual errors only")
    return {"ssc": None, "corrections": None if vcov in ("HC2", "HC3") else changes or None}


def _is_counted_otherwise(vcov: str | None, line: Line) -> bool:
    """Whether fixest may charge more parameters for the effects than pf.fit does."""
    effects = line.facts["effects"]
    if line.facts["has_slopes"]:
        return True
    periods = {x for x in effects if _PERIOD.fullmatch(x)}  # which are taken to cross the others
    if not str(vcov).startswith("~"):  # it does not look for redundant levels
        if len(effects) != 2 or "^" in "".join(effects):
            return len(effects) > 1
        # A linear fit says for itself when two effects overlap.
        return line.options.get("model") is not None and len(periods) != 1
    # Where each cluster is an effect, it does not see that firm is nested in sector.
    clusters = set(str(vcov).lstrip("~").split(" + "))
    others = {x for x in effects if not clusters & {x, *x.split("^")}}
    return bool(others if clusters & periods else others - periods) and clusters <= set(effects)
