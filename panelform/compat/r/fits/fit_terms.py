"""A fit's coefficients as R has them: under its names, in its order, and with its NA rows.

`made_by` is the R function that made the fit, or for plm and fixest the package.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelform.compat.r.fits.coefficients import r_name
from panelform.compat.r.fits.staggered import aggte
from panelform.errors import listing, warn
from panelform.results.comparison import factors_of
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Operation

_KEEP_ALIASED = ("lm", "glm", "glm.nb", "felm", "ivreg", "lm_robust", "iv_robust")
_PIVOT = ("felm", "lm_robust", "iv_robust")
CONDITIONS = ("==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "%in%")
_COLUMNS = {"estimate": "estimate", "std_error": "se", "statistic": "t", "p_value": "p"}
_COLUMNS |= {"conf_low": "low", "conf_high": "high"}


def coefficient_table(fit: Any, made_by: str, alpha: float = 0.05, agg: str = "") -> pd.DataFrame:
    """By our names: R's `term`, then `estimate`, `se`, `t`, `p`, `low` and `high`.

    A term that R reports as NA has an empty row. `agg` is for fixest's sunab().
    """
    if isinstance(fit, pd.DataFrame):
        return _of_effects(fit, alpha)
    if fit.model_name == "did" and made_by == "fixest":
        return _by_cohort_or_period(fit, alpha, agg)
    table = fit.tidy(alpha)[list(_COLUMNS)].rename(columns=_COLUMNS)
    names = list(fit.names)
    if made_by in _KEEP_ALIASED and fit.dropped_terms:
        every = fit.design.regressors.names
        names = list(every) if set(names) <= set(every) else names
    collinear = [x for x, why in fit.dropped_terms.items() if why.startswith("collinear")]
    if collinear and made_by in _PIVOT:
        warn(
            f"Of collinear terms the last is dropped here: {listing(collinear)}. R's {made_by}() "
            "may drop another, which changes the coefficients of those it is collinear with."
        )
    endogenous = _endogenous(fit) if made_by in ("fixest", "felm") else []
    if made_by == "fixest":  # which starts with the endogenous terms, or a stage's instruments
        first = endogenous or [x for x in names if x not in fit.design.regressors.names]
        names.sort(key=lambda name: (name != "Intercept", name not in first))
    frame = fit.design.source.table.frame
    mark = "fit_{}" if made_by == "fixest" else "`{}(fit)`"
    terms = [
        (mark if name in endogenous else "{}").format(spelt(name, frame, made_by)) for name in names
    ]
    return table.reindex(names).assign(term=terms)[["term", *_COLUMNS.values()]].rename_axis(None)


def _of_effects(effects: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Marginal effects, or those of aggte(), with z tests."""
    is_by_term = effects.index.name == "term"
    terms = [r_name(x) if is_by_term else f"ATT({x})" for x in effects.index]
    if effects.index.nlevels > 1:
        terms = [", ".join(map(str, levels)) for levels in effects.index]
    return _tested(effects.set_axis(terms), np.inf, alpha)


def _endogenous(fit: Any) -> list[str]:
    return list(fit.first_stages) if fit.model_name == "iv" and hasattr(fit, "first_stages") else []


def spelt(name: str, frame: pd.DataFrame, made_by: str) -> str:
    """R adds TRUE to a logical's name, and fixest has its own words for lags."""
    parts = []
    for part in factors_of(name):
        if is_logical(part, frame):
            part += "TRUE"
        elif (dummy := re.fullmatch(r"(?:as\.)?factor\((.+)\)\[(T\.)?([01])\]", part)) and (
            is_logical(dummy[1], frame)
        ):
            part = f"{part[:-2]}{bool(int(dummy[3]))}]"
        elif part in frame and not re.fullmatch(r"[^\W\d][\w.]*|.*\)", part):
            part = f"`{part}`"
        if made_by == "fixest":
            part = re.sub(r"\b(lag|lead|diff)\(", lambda x: _SHIFTS[x[1]], part)
            part = re.sub(r"^([lfd]\([\w.]+)\)$", r"\1, 1)", part)
        parts.append(r_name(re.sub(r"(?<=[\w)]) / ", "/", part) if "I(" in part else part))
    return ":".join(parts)


_SHIFTS = {"lag": "l(", "lead": "f(", "diff": "d("}


def is_logical(text: str, frame: pd.DataFrame) -> bool:
    if text in frame:
        return pd.api.types.infer_dtype(frame[text], skipna=True) == "boolean"
    if text.endswith("]") or not re.search(r"[=<>&|!%]|is\.na", text):
        return False
    try:
        node = parse(text)[0]
    except ValueError:
        return False
    node = node.values[0] if isinstance(node, Call) and node.name == "I" and node.values else node
    name = node.operator if isinstance(node, Operation) else getattr(node, "name", "")
    return name in (*CONDITIONS, "is.na")


def _by_cohort_or_period(fit: Any, alpha: float, agg: str) -> pd.DataFrame:
    """sunab()'s effects, tested as fixest does on one less than the clusters."""
    numbers = ["estimate", "std_error"]
    own = fit.tidy()[numbers]
    if agg == "att":
        table = own.set_axis(["ATT", *own.index[1:]])
    else:
        word, kind = ("cohort", "group") if agg == "cohort" else (fit.design.time.name, "dynamic")
        effects = aggte(fit, kind)[numbers].query("std_error > 0")
        table = pd.concat([own[1:], effects.rename(index=lambda level: f"{word}::{level}")])
    return _tested(table, fit.df_resid, alpha)


def _tested(table: pd.DataFrame, df: float, alpha: float) -> pd.DataFrame:
    estimates, errors = table["estimate"], table["std_error"]
    t, margin = estimates / errors, special.stdtrit(df, 1 - alpha / 2) * errors
    columns = {"term": table.index, "estimate": estimates, "se": errors, "t": t}
    columns["p"] = 2 * special.stdtr(df, -t.abs())
    return pd.DataFrame(columns | {"low": estimates - margin, "high": estimates + margin})


def as_matrix(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    matrix = frame.set_axis(names, axis=1)
    matrix.attrs["R"] = "matrix"
    return matrix


def flat(value: Any) -> list[Any]:
    """As R's c(), of values that may be vectors."""
    if isinstance(value, Mapping):
        value = value.values()
    elif not pd.api.types.is_list_like(value):
        return [value.item() if isinstance(value, np.generic) else value]
    return [x for item in value for x in flat(item)]
