"""R's factors and recodes, with forcats', car's and plyr's. A fit's base is the first level."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import vectors
from panelform.compat.r.expressions.elementwise import chosen
from panelform.compat.r.expressions.grouped import EachGroup, Grouped, check_length, longest_of
from panelform.compat.r.expressions.signatures import Tagged
from panelform.compat.r.expressions.vectors import (
    as_factor,
    as_number,
    as_text,
    as_tuple,
    from_column,
    is_true,
    kind,
    labels_of,
    like,
    numbers,
)
from panelform.formula.values import Refusal

_NA = Grouped.shared([None])


def relabelled(codes: Any, labels: Any, ordered: bool = False) -> pd.Series:
    """Levels that get the same label merge."""
    new_codes, levels = pd.factorize(from_column(list(labels)))
    codes = np.append(new_codes, -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, levels.tolist(), ordered=ordered))


def _renamed(x: pd.Series, labels: Any) -> pd.Series:
    return relabelled(x.cat.codes.to_numpy(), labels, x.cat.ordered)


def levels_by_group(x: Grouped) -> Grouped:
    """Each group makes a factor of its own, and their levels are joined in the groups' order."""
    used = pd.DataFrame({"group": x.codes, "code": x.values.cat.codes}).drop_duplicates()
    used = used[used["code"] >= 0].sort_values(["group", "code"])
    levels = x.values.cat.categories[used["code"].unique()]
    has_own_levels = len(used) < len(levels) * len(x.sizes)
    return replace(x, values=x.values.cat.set_categories(levels), has_own_levels=has_own_levels)


def _factor(
    x: Grouped, levels: Any = None, labels: Any = None, exclude: Grouped = _NA, ordered: Any = None
) -> Grouped:
    """With exclude=NULL the missing values get a level, which is called NA."""
    is_ordered = kind(x.values) == "factor" and x.values.cat.ordered if ordered is None else ordered
    left_out, has_own_levels = exclude.whole().values, False
    if levels is None:
        used = levels_by_group(x.holding(as_factor(x.values)))
        if used.has_own_levels and labels is not None:
            raise EachGroup
        levels = (*used.values.cat.categories, *([None] if x.values.hasnans else []))
        has_own_levels = used.has_own_levels
    listed = from_column(list(dict.fromkeys(as_tuple(levels))))
    listed = listed[~is_true(vectors.is_in(listed, left_out))]
    pair = vectors.as_printed(x.values), vectors.as_printed(from_column(listed))
    is_by_text = "logical" in map(kind, pair) or vectors.per_year(x.values)  # TRUE is not level 1
    mine, known = vectors.comparable(*(map(as_text, pair) if is_by_text else pair))
    codes = pd.Index(known.dropna()).get_indexer(mine)
    codes = np.append(np.flatnonzero(known.notna()), -1)[codes]
    if listed.hasnans:
        codes, listed = (
            np.where(mine.isna(), known.isna().argmax(), codes),
            as_text(listed).fillna("NA"),
        )
    if isinstance(labels, str) and len(listed) > 1:
        labels = tuple(f"{labels}{k + 1}" for k in range(len(listed)))
    labels = as_tuple(listed if labels is None else labels)
    if len(labels) != len(listed):
        raise Refusal(f"has {len(listed)} levels, but received {len(labels)} labels")
    values = relabelled(codes, labels, bool(is_ordered))
    return replace(x, values=values, has_own_levels=has_own_levels)


def differ_by_group(x: Any) -> bool:
    """Whether each group has, or would get, levels of its own."""
    is_grouped = isinstance(x, Grouped) and len(x.sizes) > 1
    return is_grouped and (x.has_own_levels or kind(x.values) != "factor")


def as_factors(x: Grouped) -> Grouped:
    """R's as.factor()."""
    return x if kind(x.values) == "factor" else levels_by_group(x.holding(as_factor(x.values)))


def _in_order(f: Grouped, ordered: Any = None) -> Grouped:
    """The levels as they first come. The groups come in order, so theirs join in the same way."""
    values = _fct_relevel(f.values, tuple(f.values.dropna().unique()))
    values = values.cat.as_ordered() if ordered else values
    return replace(f, values=values, has_own_levels=kind(f.values) != "factor")


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """haven's as_factor: a level for each label, and for each value that has none."""
    codes = pd.Series(sorted({*labels, *values.dropna().unique()}))
    levels = [labels.get(code, text) for code, text in zip(codes, as_text(codes), strict=True)]
    named = values.map(dict(zip(codes, levels, strict=True)))
    return pd.Series(pd.Categorical(named, list(dict.fromkeys(levels))))


def _by_labels(x: Grouped, labels: Grouped | None = None) -> Grouped:
    """haven's as_factor(), and for what has no labels forcats'."""
    if labels and labels.names is not None and kind(x.values) in ("number", "text"):
        return x.holding(with_labels(x.values, dict(zip(labels.values, labels.names, strict=True))))
    return _in_order(x) if kind(x.values) == "text" else as_factors(x)


def _set_levels(x: pd.Series, value: Any) -> pd.Series:
    if kind(x) != "factor":
        return x
    if len(as_tuple(value)) < len(x.cat.categories):
        raise Refusal(f"needs a label for each of the {len(x.cat.categories)} levels")
    return _renamed(x, as_tuple(value))


def _as_read(x: pd.Series, labels: tuple[Any, ...]) -> pd.Series:
    """Labels as the levels of `x` spell them: pf.read has made a date of Q22011."""
    levels, wanted = from_column(as_factor(x).cat.categories), from_column(list(labels))
    return as_text(vectors.comparable(levels, wanted)[1] if kind(levels) == "date" else wanted)


def _fct_relevel(f: pd.Series, *first: Any, after: Any = 0) -> pd.Series:
    f = as_factor(f)
    wanted = _as_read(f, tuple(level for levels in first for level in as_tuple(levels)))
    moved = list(dict.fromkeys(k for k in labels_of(f).get_indexer(wanted) if k >= 0))
    others = sorted(set(range(len(f.cat.categories))) - set(moved))
    after = min(after, len(others))
    return f.cat.reorder_categories(f.cat.categories[[*others[:after], *moved, *others[after:]]])


def _relevel(x: pd.Series, ref: Any) -> pd.Series:
    """A number counts along the levels."""
    labels = labels_of(as_factor(x))
    if not isinstance(ref, str) and ref in range(1, len(labels) + 1):
        ref = labels[int(ref) - 1]
    if isinstance(ref, str) and ref not in labels:
        ref = _as_read(x, (ref,))[0]
    if not isinstance(ref, str) or ref not in labels:
        raise Refusal(f"has no level {ref!r}")
    return _fct_relevel(x, ref)


def _named(given: tuple[Tagged, ...]) -> list[tuple[str, Any]]:
    """Each name with each of its values."""
    return [
        (key or name, value)
        for key, x in given
        for name, value in zip(
            [""] * len(x.values) if x.names is None else x.names, as_tuple(x.values), strict=True
        )
    ]


def _recode(
    _x: pd.Series, *given: Tagged, _default: pd.Series | None = None, _missing: Any = None
) -> pd.Series:
    """dplyr's takes old = new, and car's one text of rules."""
    x, pairs = _x, _named(given)
    if pairs and not pairs[0][0] and "=" in str(pairs[0][1]):
        options = {key.replace(".", "_").removesuffix("_result"): x for key, x in pairs[1:]}
        return _by_rules(x, pairs[0][1], **options)
    pairs = [(old or str(k + 1), new) for k, (old, new) in enumerate(pairs)]
    if not all(key or z.names is not None for key, z in given) and kind(x) != "number":
        raise Refusal("takes old = new for each value")
    news = [new for _, new in pairs if new is not None]  # NA_character_ is no different from NA
    has_text = any(isinstance(new, str) for new in news) if news else kind(x) != "number"
    if kind(x) == "factor" and has_text:
        others = (
            labels_of(x)
            if _default is None
            else [next(iter(_default), None)] * len(x.cat.categories)
        )
        return _renamed(x, map(dict(pairs[::-1]).get, labels_of(x), others))
    text = as_text(x)
    tests = [(text == old).to_numpy() for old, _ in pairs] + [x.isna().to_numpy()]
    is_logical = any(isinstance(new, bool | np.bool_) for new in news)
    if _default is None and not is_logical and kind(x) == ("text" if has_text else "number"):
        _default = x  # the others stay only if they are of the new values' type
        unlisted = text[~np.logical_or.reduce(tests)]
        if not has_text and len(unlisted) and (x.dropna() % 1 == 0).all():
            raise Refusal(
                f"is not told of {unlisted.iloc[0]}, which R keeps or makes NA according to whether"
                " it holds the column as integers; give .default = NA, or the column as .default"
            )
    return chosen(tests, [like(z, x) for z in (*(new for _, new in pairs), _missing, _default)])


def _recode_factor(
    _x: pd.Series, *given: Tagged, _default: Any = None, _ordered: Any = False
) -> Any:
    new = _recode(_x, *given, _default=None if _default is None else like(_default, _x))
    listed = (value for _, value in _named(given))
    others = labels_of(_x) if kind(_x) == "factor" else _x.dropna().unique()
    found = _fct_relevel(new, *listed, _default, tuple(others))
    return found.cat.as_ordered() if _ordered else found


def _by_rules(x: pd.Series, recodes: Any, as_factor: Any = None, as_numeric: Any = True) -> Any:
    """car's, such as "1:3 = 1; c(4, 5) = 2; else = NA". The first rule that fits is used."""

    def value(word: str) -> Any:
        word = word.strip()
        named = {"NA": None, "lo": -np.inf, "hi": np.inf}
        return named[word] if word in named else word[1:-1] if word[0] in "'\"" else float(word)

    plain, tests, news = as_text(x) if kind(x) == "factor" else x, [], []
    for rule in filter(str.strip, recodes.split(";")):
        old, new = (side.strip() for side in rule.split("="))
        if old == "else":
            tests.append(np.ones(len(x), dtype=bool))
        elif ":" in old:
            tests.append(numbers(plain).between(*map(value, old.split(":"))).to_numpy())
        else:
            words = re.findall(r"""'[^']*'|"[^"]*"|[^,\s]+""", re.sub(r"^c\((.*)\)$", r"\1", old))
            tests.append(is_true(vectors.is_in(plain, tuple(map(value, words)))))
        news.append(like(value(new), x))
    found = chosen(tests, [*news, plain])
    if kind(x) == "factor" if as_factor is None else as_factor:
        return vectors.as_factor(found)
    return as_number(found) if as_numeric and as_number(found).count() == found.count() else found


def _map_values(x: pd.Series, from_: Any, to: Any, warn_missing: Any = True) -> pd.Series:
    if kind(x) == "factor":
        return _renamed(x, _map_values(from_column(labels_of(x)), from_, to))
    pairs = list(zip(as_tuple(from_), as_tuple(to), strict=True))
    tests = [is_true(vectors.is_in(x, (old,))) for old, _ in pairs]
    return chosen(tests, [*(like(new, x) for _, new in pairs), x])


def _fct_recode(_f: pd.Series, *given: Tagged, other_level: Any = None) -> pd.Series:
    """new = old, for fct_collapse() too. The other level comes last."""
    f, pairs = as_factor(_f), _named(given)
    olds = as_text(from_column([old for _, old in pairs]))
    news = {old: None if new == "NULL" else new for old, (new, _) in zip(olds, pairs, strict=True)}
    found = _renamed(f, [news.get(old, other_level or old) for old in labels_of(f)])
    return _fct_relevel(found, other_level, after=np.inf) if other_level else found


def _fct_other(f: pd.Series, keep: Any = None, drop: Any = None, other_level: Any = "Other") -> Any:
    f = as_factor(f)
    is_listed = is_true(vectors.is_in(from_column(labels_of(f)), keep if drop is None else drop))
    found = _renamed(f, np.where(is_listed == (drop is not None), other_level, labels_of(f)))
    return _fct_relevel(found, other_level, after=np.inf)


def _missing_as(f: pd.Series, level: Any) -> pd.Series:
    f = as_factor(f)
    codes = np.where(f.isna(), len(f.cat.categories), f.cat.codes)
    return relabelled(codes, [*labels_of(f), level], f.cat.ordered) if f.hasnans else f


def _fct_expand(f: pd.Series, *added: Any) -> pd.Series:
    f, new = as_factor(f), (level for levels in added for level in as_tuple(levels))
    return _renamed(f, [*labels_of(f), *as_text(from_column(list(new)))])


def interaction(
    *given: Grouped, sep: Any = ".", drop: Any = False, lex_order: Any = False
) -> Grouped:
    """The first factor's levels vary fastest. Unused levels count in as.numeric()."""
    sizes = longest_of(given)
    crossed = partial(_crossed, [x.recycled(sizes).values for x in given], sep, lex_order)
    if not any(map(differ_by_group, given)) and not (drop and len(sizes) > 1):
        return Grouped(crossed(drop), sizes)
    found = levels_by_group(Grouped(crossed(True), sizes))
    # Where at most one of them varies within a group, and none is a factor, no level is unused.
    n_varying = sum(x.by_group().nunique(dropna=False).to_numpy() > 1 for x in given)
    is_plain = all(kind(x.values) != "factor" and not x.values.hasnans for x in given)
    if not (drop or (is_plain and np.max(n_varying) <= 1)):
        raise EachGroup
    return found


def _crossed(values: list[pd.Series], sep: str, lex_order: bool, drop: bool) -> pd.Series:
    factors = [as_factor(x) for x in values][:: 1 if lex_order else -1]
    sizes = [len(x.cat.categories) for x in factors]
    is_known = reduce(np.logical_and, (x.notna().to_numpy() for x in factors))
    cells = np.ravel_multi_index([x.cat.codes.to_numpy()[is_known] for x in factors], sizes)
    if not drop:
        check_length(np.prod(sizes, dtype=float))
    listed = np.unique(cells) if drop else np.arange(np.prod(sizes))
    parts = [labels_of(x)[k] for x, k in zip(factors, np.unravel_index(listed, sizes), strict=True)]
    codes = np.full(len(is_known), -1)
    codes[is_known] = np.searchsorted(listed, cells)
    return relabelled(codes, map(sep.join, zip(*parts[:: 1 if lex_order else -1], strict=True)))


def _levels(x: Grouped) -> Grouped:
    return Grouped.shared(labels_of(x.values) if kind(x.values) == "factor" else [])


BY_ROW: dict[str, Any] = {
    "levels<-": _set_levels,
    "relevel": _relevel,
    "fct_relevel": _fct_relevel,
    "recode": _recode,
    "recode_factor": _recode_factor,
    "Recode": _by_rules,
    "fct_expand": _fct_expand,
    "mapvalues": _map_values,
    "fct_recode fct_collapse": _fct_recode,
    "fct_other": _fct_other,
    "fct_explicit_na": lambda f, na_level="(Missing)": _missing_as(f, na_level),
    "fct_na_value_to_level": lambda f, level="NA": _missing_as(f, level),
    "addNA": lambda x, ifany=False: _missing_as(x, "NA"),
}
# Within groups, these order the levels that each group has.
RELEVELLING = {"relevel", "fct_relevel", "fct_recode", "fct_collapse", "fct_other", "addNA"}
RELEVELLING |= {"fct_explicit_na", "fct_na_value_to_level", "recode_factor"}
IN_GROUPS: dict[str, Any] = {
    "factor": _factor,
    "ordered as.ordered": lambda x, levels=None, labels=None: _factor(
        x, levels, labels, ordered=True
    ),
    "as.factor": as_factors,
    "as_factor": _by_labels,
    "droplevels fct_drop": lambda x: _factor(x),
    "fct_inorder": _in_order,
    "levels": _levels,
    "interaction": interaction,
}
