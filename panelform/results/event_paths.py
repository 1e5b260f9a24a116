"""Which of a fit's coefficients form a path over event time."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT
from panelform.design.coding import Coding
from panelform.errors import ModelError, check_level, listing
from panelform.results.comparison import factors_of, product_key

_EVENT_DUMMY = re.compile(r"(i\([^\[\]]*\))\[([^\[\]]*)\]")
_ARGUMENT_COMMA = re.compile(r",(?![^(]*\))")
_TIME_TYPES = ("integer", "floating", "datetime64", "date", "period")


@dataclass
class _Path:
    """The dummies of one `i()` term, alone or times the same other factors."""

    term: str
    others: tuple[str, ...]
    coding: Coding
    names: dict[str, str] = field(default_factory=dict)  # each level's coefficient

    @property
    def label(self) -> str:
        return ":".join([self.term, *self.others])

    @property
    def column(self) -> str:
        return _ARGUMENT_COMMA.split(self.term[2:-1])[0].strip().strip("`")


def is_event_study(result: Any) -> bool:
    """Whether there is one path over numbers or dates, and it is not just a control."""
    paths = _finest(_paths(result))
    if len(paths) != 1:
        return False
    (path,) = paths
    has_others = any(not name.startswith((path.term, INTERCEPT)) for name in result.params.index)
    if has_others and not _ARGUMENT_COMMA.search(path.term[2:-1]):  # as in y ~ d + i(year)
        return False
    return path.coding.levels is not None and path.coding.levels.inferred_type in _TIME_TYPES


def event_path(
    result: Any, wanted: str | None, alpha: float, pre: int | None, uniform: bool
) -> tuple[str, pd.DataFrame]:
    """The axis' name, and a row for each period. One dropped as collinear is missing, not zero."""
    if isinstance(result, pd.DataFrame):
        return str(result.index.name or "").replace("_", " "), _of_frame(result)
    if hasattr(result, "_event_path"):
        return "Periods since treatment began", result._event_path(alpha, pre, uniform)
    paths = _paths(result)
    found = [path for path in paths if product_key(path.label) == product_key(wanted)]
    found = found or _finest([path for path in paths if wanted in (None, path.term, path.column)])
    if len(found) != 1:
        choices = listing(path.label for path in paths)
        raise ModelError(
            "An event study needs one term such as i(rel_year, ref=-1); "
            + (f"choose among {choices} with term=." if paths else "this fit has none.")
        )
    if uniform:
        raise ModelError('Uniform bands need model="did", "sdid" or "trop". Leave uniform= out.')
    coding = found[0].coding
    assert coding.levels is not None
    levels = [coding.label(level) for level in range(len(coding.levels))]
    table = with_reach(result, alpha).reindex([found[0].names.get(level, "") for level in levels])
    table["is_reference"] = [level not in coding.columns for level in range(len(levels))]
    return found[0].column, table.set_axis(levels)


def _of_frame(effects: pd.DataFrame) -> pd.DataFrame:
    if absent := [x for x in ("estimate", "conf_low", "conf_high") if x not in effects]:
        raise ModelError(f"A frame of effects needs the column {absent[0]!r}.")
    estimates = effects["estimate"]
    below, above = estimates - effects["conf_low"], effects["conf_high"] - estimates
    is_reference = (estimates == 0) & below.isna()
    return effects[["estimate"]].assign(below=below, above=above, is_reference=is_reference)


def with_reach(result: Any, alpha: float) -> pd.DataFrame:
    """Each estimate, and how far its interval reaches; NaN if the fit has no standard errors."""
    check_level(alpha)
    table = pd.DataFrame({"estimate": result.params, "below": np.nan, "above": np.nan})
    if hasattr(result, "bse"):
        low, high = np.asarray(result.conf_int(alpha), dtype=float).T
        table["below"] = (table["estimate"] - low).clip(lower=0)
        table["above"] = (high - table["estimate"]).clip(lower=0)
    return table


def _paths(result: Any) -> list[_Path]:
    spec = getattr(getattr(result, "design", None), "spec", None)
    codings = {} if spec is None else {v.name: coding for v, coding in spec.codings.items()}
    paths: dict[tuple[str, ...], _Path] = {}
    for name in result.params.index:
        factors = factors_of(str(name))
        for dummy in filter(None, map(_EVENT_DUMMY.fullmatch, factors)):
            if dummy[1] in codings:
                others = tuple(factor for factor in factors if factor != dummy[0])
                path = _Path(dummy[1], others, codings[dummy[1]])
                paths.setdefault((dummy[1], *others), path).names[dummy[2]] = name
    return list(paths.values())


def _finest(paths: list[_Path]) -> list[_Path]:
    """In `i(rel) * treated`, the products are the effects; the bare dummies are the controls."""
    return [
        path
        for path in paths
        if not any(p.term == path.term and set(path.others) < set(p.others) for p in paths)
    ]
