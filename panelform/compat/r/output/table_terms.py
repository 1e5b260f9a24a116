"""Which coefficients each of R's table packages shows, in what order and under what labels."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from panelform.compat.r.fits.coefficients import compiled, name_key
from panelform.compat.r.verbs.verbs import evaluate
from panelform.errors import ModelError
from panelform.results.comparison import TIMES, factors_of
from panelform.results.table_contents import Label

INTERCEPT = "(Intercept)"
Patterns = Sequence[str | int]
Rows = list[tuple[str, list[str]]]  # each has a label, and R's names of the terms that it shows


@dataclass(frozen=True)
class Choice:
    """As `table_columns` takes them."""

    keep: Patterns = ()
    drop: Patterns = ()
    order: Patterns = ()
    labels: Sequence[str | None] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    rename: str | None = None
    intercept_last: bool = True


def search(pattern: str, text: str) -> bool:
    return compiled(pattern).search(text) is not None


def matching(patterns: Patterns, names: Sequence[str]) -> list[str]:
    """In the patterns' order. A number is a place, counted from 1."""
    found = []
    for pattern in patterns:
        if isinstance(pattern, str):
            found += [name for name in names if search(pattern, name)]
        elif pattern is not None and pattern >= 1:
            found += names[int(pattern) - 1 : int(pattern)]
    return list(dict.fromkeys(found))


def kept(names: Sequence[str], keep: Patterns, drop: Patterns) -> list[str]:
    """By stargazer's rule, under which `keep` overrides `drop`."""
    found = set(matching(keep or drop, names))
    return [name for name in names if (name in found) == bool(keep)]


def in_turn(names: Sequence[str], labels: Sequence[str | None]) -> list[str]:
    """The labels from the top, and the name where there is none."""
    padded = [*labels, *[None] * len(names)]
    return [name if x is None else Label(x) for name, x in zip(names, padded, strict=False)]


def _as_first_seen(models: Sequence[Sequence[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in models for name in names))


def _interleaved(models: Sequence[Sequence[str]]) -> list[str]:
    """stargazer puts a new term before the next row that its model has."""
    merged = list(models[0])
    for names in models[1:]:
        place, own = 0, set(names)
        for name in names:
            if name in merged:
                place = merged.index(name) + 1
                continue
            while place < len(merged) and merged[place] not in own:
                place += 1
            merged.insert(place, name)
            place += 1
    return merged


def _stargazer(models: Sequence[Sequence[str]], choice: Choice) -> Rows:
    terms = {"Constant" if name == INTERCEPT else name: name for name in _interleaved(models)}
    names = sorted(terms, key=lambda name: (name == "Constant") == choice.intercept_last)
    names = list(dict.fromkeys([*matching(choice.order, names), *names]))
    names = kept(names, choice.keep, choice.drop)
    shown = in_turn([name.removesuffix("TRUE") for name in names], choice.labels)
    return [(label, [terms[name]]) for name, label in zip(names, shown, strict=True)]


def _by_key(names: Mapping[str, str]) -> Callable[[str], str | None]:
    """A name's label, however its blanks and backticks are typed."""
    loose = {name_key(name, keeps_fit=True): label for name, label in names.items()}

    def label(name: str) -> str | None:
        found = names.get(name, loose.get(name_key(name, keeps_fit=True)))
        return None if found is None else Label(found)

    return label


def _in_parts(parts: list[str], sign: str) -> str:
    whole = sign.join(parts)
    return Label(whole) if all(isinstance(part, Label) for part in parts) else whole


def _merged(pairs: Sequence[tuple[str, str]]) -> Rows:
    """Terms with one label share a row."""
    rows: dict[str, list[str]] = {}
    for label, name in pairs:
        rows.setdefault(label, []).append(name)
    return list(rows.items())


def _fixest_label(name: str, label: Callable[[str], str | None]) -> str:
    """fixest's t::2:d is "d x t = 2"."""
    if (whole := label(name) or label(name.removeprefix("fit_"))) is not None:
        return whole
    if name == INTERCEPT:
        return "Constant"
    parts = []
    for part in factors_of(name.removeprefix("fit_").replace("::", "\0")):
        variable, is_level, level = part.partition("\0")
        shown = label(part.replace("\0", "::")) or label(variable) or variable
        if is_level and not label(part.replace("\0", "::")):
            shown = _in_parts([shown, label(level) or level], " = ")
        elif (power := re.fullmatch(r"I\((.+)\^([23])\)", part)) and not label(part):
            word = "square" if power[2] == "2" else "cube"
            shown = f"{label(power[1]) or power[1]} {word}"
        parts.append((bool(is_level), shown))
    return _in_parts([shown for _, shown in sorted(parts, key=lambda pair: pair[0])], " x ")


def _etable(models: Sequence[Sequence[str]], choice: Choice) -> Rows:
    label, first = _by_key(choice.names), dict[tuple[str, ...], str]()
    shown = [(_fixest_label(name, label), name) for name in _as_first_seen(models)]
    rows = _merged([(first.setdefault(tuple(sorted(x.split(" x "))), x), y) for x, y in shown])

    def matches(pattern: str | int, row: tuple[str, list[str]]) -> bool:
        """% looks among the original names, and ! negates."""
        marks, text = re.findall(r"^(!%|%!|[!%]?)(.*)", str(pattern), re.DOTALL)[0]
        texts = row[1] if "%" in marks else row[:1]
        return any(search(text, x) for x in texts) != ("!" in marks)

    rows = [row for row in rows if not choice.keep or any(matches(x, row) for x in choice.keep)]
    rows = [row for row in rows if not any(matches(x, row) for x in choice.drop)]
    return sorted(rows, key=lambda row: [not matches(x, row) for x in choice.order])


def _mapped(pairs: list[tuple[str, str]], only: Mapping[str, str]) -> list[tuple[str, str]]:
    """Just the terms that `only` names, in its order and under its labels."""
    keys = {name: name_key(shown, keeps_fit=True) for shown, name in pairs}
    return [
        (Label(label), name)
        for wanted, label in only.items()
        for name, key in keys.items()
        if key == name_key(wanted, keeps_fit=True)
    ]


def _modelsummary(models: Sequence[Sequence[str]], choice: Choice) -> Rows:
    names, label = _as_first_seen(models), _by_key(choice.names)
    if any(isinstance(x, int | float) and x < 0 for x in choice.drop):
        names = matching([-int(x) for x in choice.drop], names)
    names = kept(names, (), choice.drop)
    if choice.rename:
        renamed = evaluate(None, choice.rename, context={"x": names})
        shown = [renamed] if isinstance(renamed, str) else list(map(str, renamed))
    else:
        shown = [
            label(name) or _in_parts([label(x) or x for x in _colon_parts(name)], ":")
            for name in names
        ]
    pairs = list(zip(shown, names, strict=True))
    if choice.only:
        return _merged(_mapped(pairs, choice.only))
    pairs = [
        (type(x)(re.sub("(?<!:):(?![: ])", TIMES, x).replace("::", " = ")), y) for x, y in pairs
    ]
    return _relabelled(_merged(pairs), choice.labels)


def _colon_parts(name: str) -> list[str]:
    return re.split("(?<!:):(?!:)", name)


def _relabelled(rows: Rows, labels: Sequence[str | None]) -> Rows:
    if labels and len(labels) != len(rows):
        raise ModelError(f"There are {len(labels)} labels for {len(rows)} rows, which R refuses.")
    shown = in_turn([label for label, _ in rows], labels)
    return _merged([(x, name) for x, (_, names) in zip(shown, rows, strict=True) for name in names])


def _texreg(models: Sequence[Sequence[str]], choice: Choice) -> Rows:
    every = _as_first_seen(models)
    if choice.only:
        rows = _merged(_mapped([(name, name) for name in every], choice.only))
    else:
        names, labels = kept(every, (), choice.drop), list(choice.labels)
        if len(labels) == len(every):  # they may count the omitted terms too
            labels = [x for name, x in zip(every, labels, strict=True) if name in names]
        rows = _relabelled([(name, [name]) for name in names], labels)
    return [rows[int(k) - 1] for k in choice.order if 0 < int(k) <= len(rows)] or rows


ROWS = {"stargazer": _stargazer, "etable": _etable, "modelsummary": _modelsummary}
ROWS |= {"texreg": _texreg}
