"""Coefficients under the names and places by which R scripts refer to them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform import rtext
from panelform.compat.plm.fitting import check_fit
from panelform.errors import ModelError, did_you_mean, listing

INTERCEPT = "Intercept"
# A level may have brackets of its own, as those of cut() do.
_DUMMIES = (r"(.+?)\[T\.(.*)\]", r"([^\[]+)\[(.*)\]", r"(.+)\[(.*)\]")
Patterns = Sequence[str | int]
_CLASSES = {"digit": "0-9", "alpha": "A-Za-z", "alnum": "A-Za-z0-9", "space": r"\s"}
_CLASSES |= {"upper": "A-Z", "lower": "a-z", "punct": r"!-/:-@\[-`{-~"}


def r_name(name: str) -> str:
    """`factor(t)[T.2]:x` is R's `factor(t)2:x`, and `i(t, d)[2]` is fixest's `t::2:d`."""
    if name == INTERCEPT:
        return "(Intercept)"
    parts = re.split(r":(?![^(\[]*[)\]])", name)
    return ":".join(map(_r_part, parts))


def _r_part(part: str) -> str:
    dummy = next(filter(None, (re.fullmatch(pattern, part) for pattern in _DUMMIES)), None)
    if not dummy:
        return part
    if not dummy[1].startswith("i("):
        return dummy[1] + {"True": "TRUE", "False": "FALSE"}.get(dummy[2], dummy[2])
    factor, *others = rtext.split_at(dummy[1][2:-1], ",")
    if not others or others[0].startswith(("ref=", "keep=")):
        return f"{factor}::{dummy[2]}"
    level, mark, other_level = dummy[2].partition("::")  # where the second variable holds labels
    return f"{factor}::{level}:{others[0]}{mark}{other_level}"


def name_key(name: str, keeps_fit: bool = False) -> str:
    """Without what only R's names have: a logical's TRUE, and the marks of instrumented terms."""
    name = re.sub(r"\s|`|TRUE(?=:|$)", "", name)
    name = name if keeps_fit else re.sub(r"\(fit\)|(^|(?<=:))fit_", "", name)
    return re.sub(r"(\blag\([\w.]+),1\)", r"\1)", re.sub(r"\bl\(", "lag(", name))


def _own_name(wanted: str | int, names: Sequence[str]) -> str:
    if not isinstance(wanted, str):
        if not 1 <= wanted <= len(names):
            raise ModelError(f"There is no coefficient number {wanted}; the fit has {len(names)}.")
        return names[wanted - 1]
    known = {name_key(r_name(name)): name for name in names}
    if wanted not in names and name_key(wanted) not in known:
        hint = did_you_mean(wanted, map(r_name, names)) or f" They are {listing(names, 8)}."
        raise ModelError(f"The fit has no coefficient {wanted!r}.{hint}")
    return wanted if wanted in names else known[name_key(wanted)]


def pick(values: pd.Series, which: str | int | Patterns) -> Any:
    """Entries of `params`, `bse` and the like, by R's names or by places counted from 1.

    Parameters
    ----------
    values : Series
        By coefficient.
    which : str, int or list
        One or several.

    Returns
    -------
    float or Series
        As `which` is one or a list.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ factor(firm)", "grunfeld")
    >>> round(pf.compat.r.pick(fit.params, "factor(firm)2"), 1)
    -197.5
    """
    names = list(values.index)
    if isinstance(which, str | int):
        return float(values[_own_name(which, names)])
    return values[[_own_name(one, names) for one in which]]


def table_rows(
    fits: Any,
    keep: Patterns = (),
    drop: Patterns = (),
    order: Patterns = (),
    labels: Sequence[str | None] = (),
    names: Mapping[str, str] | None = None,
    only_named: bool = False,
    constant: str | None = None,
) -> dict[str, Any]:
    """The `keep` and `labels` of `pf.table` or `pf.plot_coefficients`, from R's choice of rows.

    They keep panelform's own numbers and statistics, where `table_columns` has an R package's.

    Parameters
    ----------
    fits : list or dict of Result
        The table's columns.
    keep, drop, order : list of str or int
        Regular expressions on R's names, of which one that starts with ! is negated; or places.
    labels : list of str
        For the rows shown, from the top.
    names : dict, optional
        From R's names of coefficients, or from variables and outcomes, to their labels.
    only_named : bool
        Whether to show just the coefficients in `names`, in that order.
    constant : str, optional
        The intercept's name, which also puts it last, as stargazer does.

    Returns
    -------
    dict
        To pass as `pf.table(fits, **rows)`.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value + factor(firm)", "grunfeld")
    >>> pf.compat.r.table_rows([fit], drop=["factor"], labels=["Value"], constant="Constant")
    {'keep': ['value', 'Intercept'], 'labels': {'Intercept': 'Constant', 'value': 'Value'}}
    """
    fits = fits.values() if isinstance(fits, Mapping) else fits
    every = list(dict.fromkeys(name for fit in fits for name in fit.params.index))
    spelt = {name: r_name(name) for name in every}
    shown_as = {}
    if constant is not None and INTERCEPT in every:
        every.sort(key=lambda name: name == INTERCEPT)
        spelt[INTERCEPT] = shown_as[INTERCEPT] = constant

    def matching(pattern: str | int) -> list[str]:
        if not isinstance(pattern, str):
            return every[pattern - 1 : pattern]
        search = compiled(pattern.lstrip("!").removeprefix("%")).search
        texts = {
            x: (spelt[x], f"fit_{spelt[x]}", f"{spelt[x]}TRUE", (names or {}).get(x, ""))
            for x in every
        }
        return [
            x for x in every if any(map(search, filter(None, texts[x]))) != pattern.startswith("!")
        ]

    every = list(dict.fromkeys([*(x for pattern in order for x in matching(pattern)), *every]))
    kept = {name for pattern in keep for name in matching(pattern)} if keep else set(every)
    kept -= {name for pattern in drop for name in matching(pattern)}
    known = {name_key(r_name(name)): name for name in every}
    renamed = {known.get(name_key(name), name): label for name, label in (names or {}).items()}
    shown = [name for name in (renamed if only_named else every) if name in kept]
    in_order = {name: label for name, label in zip(shown, labels, strict=False) if label}
    return {"keep": shown, "labels": shown_as | renamed | in_order}


def compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(re.sub(r"\[:(\w+):\]", lambda x: _CLASSES.get(x[1], x[0]), pattern))
    except re.error:
        return re.compile(re.escape(pattern))


def linearHypothesis(
    fit: Any, hypotheses: Sequence[str] = (), pattern: str | None = None, use_f: bool | None = None
) -> Any:
    """car's Wald test of restrictions that are written with R's names, under the fit's errors.

    Parameters
    ----------
    fit : Result
        A fit.
    hypotheses : list of str
        Such as "x = 2 * z", or "x" for x = 0.
    pattern : str, optional
        A regular expression; every coefficient that it matches is zero.
    use_f : bool, optional
        F or chi-squared. By default F where the fit's tests use t.

    Returns
    -------
    WaldTest
        With `statistic` and `pvalue`.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value + factor(firm)", "grunfeld")
    >>> round(pf.compat.r.linearHypothesis(fit, ["factor(firm)2 = factor(firm)3"]).statistic, 1)
    122.3
    """
    names = list(check_fit(fit, "linearHypothesis").names)
    rows = [_restriction(text, names) for text in hypotheses]
    if pattern is not None:
        matched = table_rows([fit], keep=[pattern])["keep"]
        rows += [np.eye(len(names) + 1)[names.index(name)] for name in matched]
    if not rows:
        raise ModelError(f"There is nothing to test: {pattern!r} matches none of {listing(names)}.")
    matrix = np.array(rows)
    return fit.wald_test((matrix[:, :-1], 0 - matrix[:, -1]), use_f=use_f)


def _restriction(text: str, names: list[str]) -> np.ndarray:
    """The weights on the coefficients, and last the constant, of a sum that is to be zero."""
    places = {name_key(r_name(name)): place for place, name in enumerate(names)}
    known = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    number = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    summand = re.compile(rf"([-+]?)(?:({number})\*?)??(?:({known})|({number}))(?=[-+]|$)")
    row = np.zeros(len(names) + 1)
    for side, part in zip((1, -1), re.split("=(?![^(]*\\))", text, maxsplit=1), strict=False):
        part, at = re.sub(r"TRUE(?=[-+])|(?<=[-+*])fit_", "", name_key(part)), 0
        while at < len(part):
            if not (found := summand.match(part, at)):
                raise ModelError(
                    f"{text!r} is no linear restriction on {listing(map(r_name, names), 8)}."
                )
            weight = side * (-1 if found[1] == "-" else 1) * float(found[2] or 1)
            row[places[found[3]] if found[3] else -1] += weight * float(found[4] or 1)
            at = found.end()
    return row
