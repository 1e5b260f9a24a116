"""The parts of a fit, of its summary and of its table of coefficients: fit$name and table[i, j]."""

import re
from dataclasses import replace
from typing import Any

from panelform.compat.r.fits.fit_statistics import STATISTICS
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call, member_name
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import Computed, Data, Fit, Items, NotFollowed, cannot
from panelform.compat.translate.data import whole_frames
from panelform.compat.translate.data.shapes import Ran
from panelform.compat.translate.fits import covariances, formulas
from panelform.formula import parse
from panelform.rtext.tree import Call, Name, Node, Operation

_OWN_NAMES = {"coef": "params", "estimate": "params", "se": "bse", "t": "tvalues", "p": "pvalues"}
_COLUMNS: dict[int | str, str] = {1: "estimate", 2: "se", 3: "t", 4: "p", "Estimate": "estimate"}
_COLUMNS |= dict.fromkeys(["Std. Error", "Cluster s.e.", "Robust s.e"], "se")
_COLUMNS |= dict.fromkeys(["t value", "z value", "t-value", "z-value"], "t")
_COLUMNS |= dict.fromkeys(["Pr(>|t|)", "Pr(>|z|)"], "p")
_OF_MFX = {1: "AME", "dF/dx": "AME", 2: "SE", "Std. Err.": "SE", 4: "p", "P>|z|": "p"}
_IN_ANOVA = {"F": "statistic", "Chisq": "statistic", "Pr(>F)": "pvalue", "Pr(>Chisq)": "pvalue"}
_BY_TERM = ("coef", "estimate", "se", "t", "p", "low", "high")
_TESTS = ("f", "wf", "wald", "ivf", "ivf1", "ivwald", "ivwald1", "wh", "sargan")


def _members(text: str) -> dict[str, str]:
    """From R's name to ours, which follows = where it is another."""
    return {x.partition("=")[0]: x.rpartition("=")[2] for x in text.split()}


_ANY = "coefficients=coef residuals fitted.values=fitted df.residual=df_resid model nobs=n "
_R2 = "r.squared=r2 adj.r.squared=ar2 "
_GLM = "deviance aic null.deviance=null_deviance df.null=df_null "
_ROBUST = _R2 + "std.error=se statistic=t p.value=p conf.low=low conf.high=high N=n "
_ROBUST += "nclusters=clusters proj_r.squared=wr2 term=variable.names"
_FIXEST = "coeftable se ssr sq.cor=cor2 pseudo_r2=pr2 loglik=ll deviance nparams=parameters "
_FIXEST += "iv_first_stage fixef_sizes"
_OF_FITS = {
    "lm": "rank=parameters",
    "glm": _GLM + "rank=parameters linear.predictors y",
    "glm.nb": _GLM + "theta linear.predictors y",
    "ivreg": "sigma n",
    "felm": "N=n beta=coef se rse cse tval rtval ctval pval rpval cpval",
    "fixest": _FIXEST,
    **dict.fromkeys(["lm_robust", "iv_robust"], _ROBUST),
}
_OF_SUMMARIES = {
    "lm": _R2 + "sigma fstatistic",
    "plm": "r.squared=both_r2 fstatistic=f",
    "glm": _GLM,
    "glm.nb": _GLM + "theta",
    "ivreg": _R2 + "sigma",
    "felm": _R2 + "r2 r2adj=ar2 P.r.squared=wr2 P.adj.r.squared=war2 N=n rse=sigma sigma "
    "fstat=f.stat rdf=df_resid",
    "fixest": _FIXEST,
    **dict.fromkeys(["lm_robust", "iv_robust"], _ROBUST),
}
_FUNCTIONS = _members("coef coefficients=coef se pvalue=p tstat=t coeftable nobs=n obs")
_FUNCTIONS |= _members("df.residual=df_resid variable.names")


def maker_of(fit: Any) -> str:
    """What `made_by` calls a fit; nothing if only the Python will know."""
    if getattr(fit, "kind", "") == "effects":
        return "effects"
    fit = fit if isinstance(fit, Fit) else fit.fit
    return "" if fit is None else "coeftest" if fit.is_table else fit.line.package


def taken(fit: Fit, what: str, **options: Any) -> Code:
    package = fit.line.package
    is_tested = fit.is_table and what == "confint" and package in ("plm", "ivreg", "glm")
    made_by = [] if package == "lm" else ["coeftest" if is_tested else package]
    return called(f"{R}.from_fit", fit.code, what, *made_by, **options)


def is_linear(fit: Fit) -> bool:
    return fit.line.options.get("model") in (None, "iv")


def as_own(value: Any) -> Any:
    """The result's own member, where R's names and order do not matter."""
    fit = getattr(value, "fit", None)
    if isinstance(fit, Fit) and fit.line.options.get("model") != "did":
        for what, name in _OWN_NAMES.items():
            if value.code in (taken(fit, what), taken(fit, what, complete=True)):
                return replace(value, code=Code(f"{fit.code}.{name}"))
    return value


def aggregation(arguments: Arguments) -> str | None:
    """fixest's agg=, for sunab()."""
    agg = arguments.one("agg", str, "period").lower()
    if agg not in ("period", "att", "cohort"):
        raise cannot("agg=", 'it translates for "att" and "cohort"')
    return None if agg == "period" else agg


def summarised_by(fit: Any) -> str | None:
    """summary() gives a fit of sunab() back only for agg = "att"."""
    is_summary = isinstance(fit, Fit) and fit.is_summary
    return "att" if is_summary and fit.line.options.get("model") == "did" else None


def member(fit: Fit, name: str, node: Node, agg: str | None = None) -> Any:
    """fit$name, whose beginning will do, or the function of that name."""
    package = fit.line.package
    is_summary = fit.is_summary and package != "fixest"
    known = _members(_ANY + (_OF_SUMMARIES if fit.is_summary else _OF_FITS).get(package, ""))
    if isinstance(node, Call) and node.bracket == "(":
        known = _FUNCTIONS | {"model": "model"}
    if name == "df" and is_summary and package != "felm":  # which is not short for df.residual
        if package not in ("lm", "glm", "plm", "ivreg"):
            raise cannot(node, "this part of a fit is not followed")
        sizes = f"len({fit.code}.params)", taken(fit, "df_resid"), f"len({taken(fit, 'coef')})"
        return Items(tuple(Computed(Code(x), "number") for x in sizes), (None,) * 3)
    begun = [x for x in known if x.startswith(name)] if isinstance(node, Operation) else []
    what = known.get(name) or (known[begun[0]] if len(begun) == 1 else "")
    agg = agg or summarised_by(fit)
    if what == "coeftable" or (what == "coef" and is_summary):
        return Ran(taken(fit, "coeftable", agg=agg), "matrix", fit)
    if package == "felm" and isinstance(node, Operation) and _OF_FELM.fullmatch(what):
        return _of_felm(fit, what)
    if what in _BY_TERM:
        return Computed(taken(fit, what, agg=agg), "coefficients", fit)
    if what in ("residuals", "fitted"):
        kind = "pearson" if is_summary else "working" if package.startswith("glm") else None
        return per_row(fit, what, node, kind if what == "residuals" else None)
    own = {"n": "nobs"}
    own |= (
        {"r2": "rsquared", "ar2": "rsquared_adj", "df_resid": "df_resid"} if package == "lm" else {}
    )
    if what in own:
        return Computed(Code(f"{fit.code}.{own[what]}"), "number")
    if what == "f":
        parts = [Computed(taken(fit, f"f.{x}"), "number") for x in ("stat", "p")]
        return Items(tuple(parts), ("statistic", "p.value"))
    if what.partition(".")[0] in STATISTICS:
        return Computed(taken(fit, what), "number")
    return _other_member(fit, what, node)


_OF_FELM = re.compile("([rc]?)(se|tval|pval)")


def _of_felm(fit: Fit, name: str) -> Computed:
    """With r they are robust, with c clustered, and with neither classical."""
    letter, what = _OF_FELM.findall(name)[0]
    errors = {"r": {"vcov": "robust"}, "": {"vcov": "classical"}}.get(letter, {})
    new = fit.with_errors(errors)
    return Computed(taken(new, what.removesuffix("val")), "coefficients", new)


def _other_member(fit: Fit, what: str, node: Node) -> Any:
    if what in ("fstatistic", "both_r2"):
        return Computed(taken(fit, what), "coefficients")
    if what == "variable.names":
        return Computed(Code(f"list({taken(fit, 'estimate')}.index)"))
    if what == "model" and fit.line.package not in ("plm", "felm"):
        return Data(taken(fit, "model.frame"))
    if what == "obs":
        _require_all_rows(fit, node)
        return Computed(taken(fit, "obs"))
    if what == "linear.predictors":
        return Computed(called(f"{fit.code}.predict", which=None if is_linear(fit) else "linear"))
    if what == "y":
        return Computed(taken(fit, "outcome"))
    if what == "fixef_sizes":
        return Computed(taken(fit, what), "coefficients")
    if what == "iv_first_stage" and (terms := parse(fit.line.formula).endogenous):
        return Items(tuple(covariances.stages(fit, (1,))), tuple(term.name for term in terms))
    raise cannot(node, "this part of a fit is not followed")


# A value for each row


def excludes_missing(fit: Fit) -> bool:
    return fit.call is not None and "na.exclude" in str(dict(fit.call.arguments).get("na.action"))


def _require_all_rows(fit: Fit, node: Node) -> None:
    if fit.line.options.get("subset"):
        raise cannot(node, "the fit's rows are not counted within a subset")


def padded(fit: Fit, values: Code, node: Node) -> Code:
    _require_all_rows(fit, node)
    return taken(fit, "padded", values=values)


def per_row(
    fit: Fit, what: str, node: Node, kind: str | None = None, is_padded: bool = False
) -> Computed:
    package = fit.line.package
    if fit.line.options.get("model") in ("did", "gmm") or fit.line.package == "xtdml":
        raise cannot(node, "this part of a fit is not followed")
    is_plain = package != "plm" and (kind == "response" or (not kind and package[:3] != "glm"))
    if what == "fitted" and package != "plm":
        code = Code(f"{fit.code}.fittedvalues")
    elif what == "residuals" and is_plain:
        code = Code(f"{fit.code}.resid")
    else:
        code = taken(fit, what, type=kind)
    return Computed(padded(fit, code, node) if is_padded else code, "vector", fit)


# fixest's statistics


def statistics_named(node: Node, scope: Scope) -> list[str]:
    if formula := formulas.find_formula(node, scope):
        return [str(term).lower() for _, term in formulas.signed_terms(formula.operands[-1])]
    names = constant(node, scope)
    if names is None:
        raise cannot(node, "the statistics are not in the text")
    return [name.lower() for name in names if isinstance(name, str) and name]


def fit_statistic(fit: Fit, name: str, node: Node) -> Any:
    root, _, part = name.partition(".")
    if root not in STATISTICS or part not in ("", "stat", "p", "df1", "df2"):
        raise cannot(node, f"there is no statistic {name} here")
    if root in _TESTS and not part:
        parts = ("stat", "p", "df1", "df2")
        return Items(tuple(fit_statistic(fit, f"{root}.{x}", node) for x in parts), parts)
    return Computed(taken(fit, name), "number")


def fitstat_entry(fit: Fit, name: str, node: Node) -> tuple[str, Any]:
    """A first stage's test is named after its endogenous term."""
    name = re.sub(r"^(ivf|ivwald)\b", r"\g<0>1", name)
    value, terms = fit_statistic(fit, name, node), parse(fit.line.formula).endogenous
    if name.startswith("iv") and terms[1:]:
        raise cannot(node, "a first stage's test translates for one endogenous term")
    is_of_stage = name.startswith("iv") and terms and ".first_stages[" not in fit.code
    return f"{name}::{terms[0].name}" if is_of_stage else name, value


# Subscripts


def part(whole: Any, node: Call | Operation, scope: Scope) -> Any:
    """fit$name, table[row, column], estimates[name] or test$p.value."""
    kind = getattr(whole, "kind", "")
    if isinstance(node, Operation) or (node.bracket == "[[" and kind != "coefficients"):
        key = (
            member_name(node.operands[1])
            if isinstance(node, Operation)
            else (constant(node.values[0], scope) or "?")[0]
        )
        if isinstance(whole, Fit) and key == "vcov" and _keeps_vcov(whole):
            inner = Scope(scope.script, scope)
            inner.names[" fit"] = whole
            return inner.value(call("vcov", Name(" fit")))
        if isinstance(whole, Fit) and not whole.is_table:
            return member(whole, str(key), node)
        if kind == "fits" and type(whole) is Computed and whole.fit and type(key) is int:
            return replace(whole.fit, code=Code(f"list({whole.code}.values())[{key - 1}]"))
        if kind == "effects":
            return _of_effects(whole, str(key), node)
        if key in ("nT", "balanced") and whole.code.startswith("pf.compat.plm.pdim("):
            if key == "balanced":
                return Computed(Code(f"{whole.code}.balanced"), "number")
            sizes = (Computed(Code(f"{whole.code}.{name}"), "number") for name in "nTN")
            return Items(tuple(sizes), tuple("nTN"))
        if kind == "test" and key in ("p.value", "p", "statistic", "stat"):
            name = "pvalue" if key[0] == "p" else "statistic"
            return Computed(Code(f"{whole.code}.{name}"), "number")
        if kind == "test" and key in _IN_ANOVA:  # whose first row is the other model's
            value = Computed(Code(f"{whole.code}.{_IN_ANOVA[key]}"), "number")
            return Items(((None,), value), (None, None))
    elif kind == "coefficients" and len(node.values) == len(node.arguments) == 1:
        if picked := _picked(whole, node.values[0], scope):
            return picked
        return whole_frames.computed(node, scope, {node.function: Ran(whole.code)})
    elif isinstance(whole, Fit) and whole.is_table:
        return _of_table(Ran(taken(whole, "coeftable"), "matrix", whole), node, scope)
    elif kind == "effects" and len(node.arguments) == 2 and node.arguments[0][1] is None:
        column = (constant(node.arguments[1][1], scope) or "?")[0]  # of mfx's matrix
        if whole.fit and whole.fit.line.facts.get("is_mfx") and column in _OF_MFX:
            return _of_effects(whole, _OF_MFX[column], node)
    elif kind == "matrix" and whole.fit and whole.code == taken(whole.fit, "coeftable"):
        return _of_table(whole, node, scope)
    raise NotFollowed("Cannot translate this part of a result.")


def _keeps_vcov(fit: Fit) -> bool:
    has_member = fit.line.package in ("plm", "lm_robust", "iv_robust")
    return has_member and not (fit.is_table or fit.is_summary)


def _of_effects(effects: Computed, name: str, node: Node) -> Computed:
    """The members of what aggte() gives, and the columns of other effects."""
    columns = dict.fromkeys(["att.egt", "estimate", "AME"], "estimate")
    columns |= dict.fromkeys(["se.egt", "std.error", "SE"], "std_error")
    columns |= {"p": "p_value", "lower": "conf_low", "upper": "conf_high"}
    if name in columns:
        return Computed(Code(f"{effects.code}[{source(columns[name])}].to_numpy()"))
    if name in ("egt", "factor"):
        return Computed(Code(f"list({effects.code}.index.get_level_values(0))"))
    if name == "mfxest":
        return effects
    if name in ("overall.att", "overall.se"):
        return Computed(Code(f"{effects.code}.attrs[{source(name)}]"), "number")
    raise cannot(node, "this part of the effects is not followed")


def _of_table(table: Computed, node: Call, scope: Scope) -> Any:
    rows, columns = [*(x for _, x in node.arguments), None][:2]
    chosen = constant(columns, scope) if len(node.arguments) == 2 else None
    if table.fit and chosen and len(chosen) == 1 and chosen[0] in _COLUMNS:
        column = Computed(taken(table.fit, _COLUMNS[chosen[0]]), "coefficients", table.fit)
        if picked := column if rows is None else _picked(column, rows, scope):
            return picked
    return subscript(table, node, scope)


def subscript(matrix: Computed, node: Any, scope: Scope) -> Any:
    inner = Scope(scope.script, scope)
    inner.names["coefficients"] = matrix
    return whole_frames.computed(replace(node, function=Name("coefficients")), inner)


def _picked(values: Computed, node: Node, scope: Scope) -> Computed | None:
    """By the names or places that the text spells out."""
    which = constant(node, scope)
    by_name = which and all(isinstance(x, str) for x in which)
    if not which or not (by_name or all(type(x) is int and x > 0 for x in which)):
        return None
    if which[1:]:
        return Computed(called(f"{R}.pick", values.code, list(which)), "coefficients")
    code = (as_own(values) if by_name else values).code
    return Computed(called(f"{R}.pick", code, which[0]), "number")
