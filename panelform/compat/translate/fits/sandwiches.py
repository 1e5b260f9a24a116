"""The covariance functions of sandwich, car, multiwayvcov, clubSandwich and pcse."""

from collections.abc import Callable
from typing import Any

from panelform.compat.r.fits.sandwiches import CLUB_TYPES, WHITE_TYPES
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import Covariance, Fit, cannot
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.groupings import are_columns, groupings
from panelform.rtext.tree import Call

_SANDWICH_TAKES = ("lm", "glm", "glm.nb", "ivreg", "felm", "fixest")
_KERNELS = ("Quadratic Spectral", "Truncated", "Bartlett", "Parzen", "Tukey-Hanning")


def covariance(node: Call, fit: Fit, scope: Scope) -> Covariance:
    package = fit.line.package
    takes = ("lm", "glm", "ivreg", "plm") if node.name == "vcovCR" else _SANDWICH_TAKES
    if package not in takes or fit.line.options.get("model") in ("did", "gmm"):
        raise cannot(node, f"it does not translate for a fit of {package}")
    if package == "felm" and fit.line.options.get("vcov"):
        raise cannot(node, "for a clustered felm() R's own answer is wrong")
    formals, read = FUNCTIONS[node.name]
    arguments = Arguments(node, formals, scope)
    found = read(arguments, fit)
    arguments.finish([formals.split()[0], "verbose", "data"])
    return found


def by_options(fit: Fit, options: dict[str, Any], scope: Scope) -> Covariance:
    """The covariance that the fit has under pf.fit's own `vcov` and `ssc`."""
    scope.need(fit.line.data, formulas.grouping_columns([str(options.get("vcov"))]))
    return Covariance(Code(f"{fit.with_errors(options).code}.cov_params()"), fit.line, options)


def _as_in_r(fit: Fit, function: str, **options: Any) -> Covariance:
    return Covariance(called(f"{R}.vcov", fit.code, function, **options), fit.line)


def _groups(arguments: Arguments, name: str, fit: Fit) -> Any:
    found = groupings(arguments.take(name), fit.line, arguments.scope)
    return found[0] if len(found) == 1 else found or None


def _white(arguments: Arguments, fit: Fit) -> Covariance:
    name, line = arguments.call.name, fit.line
    if name == "sandwich":
        kind = "HC1" if arguments.one("adjust", bool) else "HC0"
    elif name == "hccm":
        kind = arguments.choice("type", ("hc3", "hc0", "hc1", "hc2", "hc4")).upper()
    else:
        kind = arguments.choice("type", WHITE_TYPES)
    if name == "vcovHC" and arguments.dots:
        arguments.scope.note(
            f"For this fit R's vcovHC() ignores {arguments.dots[0][0]}=, and so does this line: "
            "the errors are not clustered. vcovCL() clusters."
        )
    if name != "sandwich" and line.facts.get("effects"):
        raise cannot(arguments.call, "with absorbed effects R's own answer is wrong")
    own = {"lm": WHITE_TYPES[:6], "ivreg": ("const", "HC", "HC0", "HC1")}.get(line.package, ())
    if kind not in own or line.options.get("weights"):  # some of which may be zero
        return _as_in_r(fit, "vcovHC", type=kind)
    return by_options(
        fit, {"vcov": {"const": "classical", "HC": "HC0"}.get(kind, kind)}, arguments.scope
    )


def _is_plain_grouping(cluster: Any, fit: Fit) -> bool:
    """Whether pf.fit's clustered errors are R's, which counts a factor's unused levels."""
    data = fit.line.facts.get("frame", fit.line.data)
    factors = {*data.factors, *((data.index or ()) if data.is_panel else ())}
    is_plain = fit.line.package == "lm" and not fit.line.options.get("weights")
    return is_plain and are_columns([cluster]) and cluster not in factors


def _by_column(fit: Fit, name: str, scope: Scope) -> Covariance:
    return by_options(fit, {"vcov": "~" + formulas.joined([name])}, scope)


def _clustered(arguments: Arguments, fit: Fit) -> Covariance:
    """Only lm() has (n - 1) / (n - k) by default."""
    kinds = ("HC1", "HC0") if fit.line.package == "lm" else ("HC0", "HC1")
    kind = arguments.choice("type", (*kinds, "HC", "HC2", "HC3"))
    cluster = _groups(arguments, "cluster", fit)
    flags = {name: arguments.one(name, bool) for name in ("cadjust", "multi0", "fix")}
    if arguments.dots:
        arguments.scope.note(f"vcovCL() ignores {arguments.dots[0][0]}=, and so does this line.")
    if kind == "HC1" and flags["cadjust"] is not False and _is_plain_grouping(cluster, fit):
        return _by_column(fit, cluster, arguments.scope)
    return _as_in_r(fit, "vcovCL", cluster=cluster, type=kind, **flags)


def _multiway(arguments: Arguments, fit: Fit) -> Covariance:
    cluster = _groups(arguments, "cluster", fit)
    arguments.take("parallel")
    flags = {x: arguments.one(x, bool) for x in ("use_white", "df_correction", "force_posdef")}
    if cluster is None:
        raise cannot(arguments.call, "name its clusters")
    if flags["df_correction"] is not False and _is_plain_grouping(cluster, fit):
        return _by_column(fit, cluster, arguments.scope)
    return _as_in_r(fit, "cluster.vcov", cluster=cluster, **flags)


def _club(arguments: Arguments, fit: Fit) -> Covariance:
    line, cluster = fit.line, _groups(arguments, "cluster", fit)
    kind = arguments.choice("type", CLUB_TYPES) if arguments.has("type") else None
    if line.package == "plm" and cluster in (None, "individual", "time"):
        cluster = line.text(line.facts["time" if cluster == "time" else "unit"] or "")
        cluster = Code(f'{cluster}.strip("`")') if isinstance(cluster, Code) else cluster
    if not cluster or not kind:
        raise cannot(arguments.call, "name its clusters and its type")
    if line.package == "plm" and line.facts["model"] not in ("within", "pooling"):
        raise cannot(arguments.call, "it translates for plm's within and pooled fits")
    if kind == "CR2" and line.facts.get("model") == "within" and not line.options.get("weights"):
        return by_options(
            fit, {"vcov": called("pf.CR2", cluster), "ssc": "fixest"}, arguments.scope
        )
    return _as_in_r(fit, "vcovCR", cluster=cluster, type=kind)


def _newey_west(arguments: Arguments, fit: Fit) -> Covariance:
    options = {"lag": arguments.number("lag"), "prewhite": arguments.number("prewhite")}
    options["adjust"] = arguments.one("adjust", bool)
    if order := _groups(arguments, "order.by", fit):
        return _as_in_r(fit, "NeweyWest", order_by=order, **options)
    return Covariance(called(f"{R}.NeweyWest", fit.code, **options), fit.line)


def _andrews(arguments: Arguments, fit: Fit) -> Covariance:
    options = {"order_by": _groups(arguments, "order.by", fit)}
    options |= {"prewhite": arguments.number("prewhite"), "adjust": arguments.one("adjust", bool)}
    if arguments.call.name == "kernHAC":
        options |= {"kernel": _kernel(arguments), "bw": arguments.number("bw")}
    return _as_in_r(fit, arguments.call.name, **options)


def _kernel(arguments: Arguments) -> str | None:
    return arguments.choice("kernel", _KERNELS) if arguments.has("kernel") else None


def _of_panel(arguments: Arguments, fit: Fit) -> Covariance:
    """vcovPL, vcovPC, and the pcse package's."""
    name = "vcovPL" if arguments.call.name == "vcovPL" else "vcovPC"
    unit, period = ("groupN", "groupT") if arguments.has("groupN") else ("cluster", "order.by")
    options = {
        "cluster": _groups(arguments, unit, fit),
        "order_by": _groups(arguments, period, fit),
    }
    if name == "vcovPC":
        arguments.take("kronecker")
        return _as_in_r(fit, name, **options, pairwise=arguments.one("pairwise", bool))
    options |= {"lag": arguments.number("lag"), "bw": arguments.number("bw")}
    return _as_in_r(
        fit, name, **options, kernel=_kernel(arguments), adjust=arguments.one("adjust", bool)
    )


FUNCTIONS: dict[str, tuple[str, Callable[[Arguments, Fit], Covariance]]] = {
    "vcovHC": ("x type omega sandwich ...x", _white),
    "hccm": ("model type", _white),
    "sandwich": ("x ... adjust", _white),
    "vcovCL": ("x cluster type sandwich fix ...x cadjust multi0", _clustered),
    "cluster.vcov": (
        "model cluster parallel use_white df_correction leverage force_posdef",
        _multiway,
    ),
    "vcovCR": ("obj cluster type", _club),
    "NeweyWest": ("x lag order.by prewhite adjust ... verbose data", _newey_west),
    "vcovHAC": ("x order.by prewhite weights adjust ... data", _andrews),
    "kernHAC": ("x order.by prewhite bw kernel approx adjust ... verbose data", _andrews),
    "vcovPL": ("x cluster order.by kernel ... lag bw adjust", _of_panel),
    "vcovPC": ("x cluster order.by pairwise ... groupN groupT kronecker", _of_panel),
    "pcse": ("object groupN groupT pairwise", _of_panel),
}
