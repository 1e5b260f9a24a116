"""Which models and which coefficients a table or a plot shows, and under what names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from panelform.errors import ModelError, counted, did_you_mean, listing

Patterns = str | Sequence[str] | None
TIMES = " \u00d7 "


def named_results(results: Any, names: Sequence[str] | None = None) -> list[tuple[str, Any]]:
    """One result, a list or a dict of them, each with a name: (1), (2) and so on by default."""
    if isinstance(results, Mapping):
        results = {name: result for name, result in results.items() if result is not None}
        names, results = list(results) if names is None else names, results.values()
    is_several = isinstance(results, Iterable) and not isinstance(results, str)
    results = list(results) if is_several else [results]
    strangers = [type(result).__name__ for result in results if not _has_named_params(result)]
    if strangers or not results:
        raise ModelError(
            "This takes a result of pf.fit or of statsmodels on pandas data, a list of them or a "
            f"dict from names to them; received {strangers[0] if strangers else 'none'}."
        )
    if any(result.params.ndim > 1 for result in results):
        raise ModelError("Separate regressions have no one estimate to show; see their params.")
    return list(zip(column_names(names, len(results)), results, strict=True))


def column_names(names: Sequence[str] | None, n_models: int, each: str = "model") -> list[str]:
    names = [f"({k})" for k in range(1, n_models + 1)] if names is None else as_texts(names)
    if len(names) != n_models:
        raise ModelError(f"names= has {counted(len(names), 'name')} for {counted(n_models, each)}.")
    return names


def _has_named_params(result: Any) -> bool:
    return isinstance(getattr(result, "params", None), pd.Series | pd.DataFrame)


def as_texts(value: Any) -> list[str]:
    if value is None:
        return []
    is_several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(item) for item in (value if is_several else [value])]


def product_key(name: object, sign: str = ":") -> tuple[str, ...]:
    """The same for `a:b` and `b:a`, or with the sign `^` for two spellings of one effect."""
    return tuple(sorted(factors_of(str(name), sign)))


def first_spellings(names: Iterable[str], sign: str = ":") -> dict[tuple[str, ...], str]:
    found: dict[tuple[str, ...], str] = {}
    for name in names:
        found.setdefault(product_key(name, sign), name)
    return found


def spelt_as(table: pd.DataFrame, terms: Sequence[str]) -> pd.DataFrame:
    """A fit's rows under the spellings in `terms`."""
    spellings = first_spellings(terms)
    return table.rename(index=lambda name: spellings.get(product_key(name), name))


def factors_of(name: str, sign: str = ":") -> list[str]:
    """The parts of a product, split at each `sign` outside brackets."""
    return re.split(rf"{re.escape(sign)}(?![^(\[]*[)\]])", name)


def chosen_terms(results: Iterable[Any], keep: Patterns, drop: Patterns) -> list[str]:
    """The coefficients to show: in the order of `keep`, or else as the models list them."""
    every = list(first_spellings(name for fit in results for name in fit.params.index).values())
    if not every:
        raise ModelError("There is no coefficient to show: the fit has only fixed effects.")
    kept = [] if keep is not None else every
    for pattern in as_texts(keep):
        found = _matching(pattern, every)
        if not found:
            raise ModelError(
                f"keep={pattern!r} matches no coefficient.{did_you_mean(pattern, every)} "
                f"They are {listing(every, 8)}."
            )
        kept += found
    dropped = {name for pattern in as_texts(drop) for name in _matching(pattern, every)}
    chosen = [name for name in dict.fromkeys(kept) if name not in dropped]
    if not chosen:
        raise ModelError(f"No coefficient is left to show, of {listing(every, 8)}.")
    return chosen


def _matching(pattern: str, names: list[str]) -> list[str]:
    """The coefficient or the dummies of this name; failing that, a regular expression's matches."""
    exact = [name for name in names if product_key(name) == product_key(pattern)]
    exact += [name for name in names if name.startswith(pattern + "[")]
    try:
        return exact or list(filter(re.compile(pattern).search, names))
    except re.error:
        return [name for name in names if pattern in name]


def relabel(name: str, labels: Mapping[str, str] | None) -> list[tuple[str, bool]]:
    """The label of a coefficient, or of its parts: with {"g": "Group"}, g[T.b] is Group: b.

    It comes in pieces, each with whether it is from `labels` rather than from the data.
    """
    if labels is None:
        return [(name, False)]
    if not isinstance(labels, Mapping):
        raise ModelError(f'labels= takes a dict such as {{"x": "Price"}}; received {labels!r}.')
    for spelling in (name, first_spellings(labels).get(product_key(name), name)):
        if spelling in labels:
            return [(str(labels[spelling]), True)]
    parts = factors_of(name)
    if len(parts) > 1:
        pieces = [piece for part in parts for piece in [(TIMES, False), *relabel(part, labels)]]
        return pieces[1:] if any(is_label for _, is_label in pieces) else [(name, False)]
    dummy = re.fullmatch(r"(.+?)\[(?:T\.)?(.*)\]", name)
    if dummy and dummy[1] in labels:
        return [(str(labels[dummy[1]]), True), (f": {dummy[2]}", False)]
    return [(name, False)]
