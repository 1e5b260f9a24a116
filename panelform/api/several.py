"""One line that stands for several fits: several outcomes, stepwise terms, or `split=`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from panelform.design import Source
from panelform.design.r_coding import in_rs_order
from panelform.design.sample import RowMask
from panelform.errors import ModelError
from panelform.formula import Formula, expand
from panelform.formula.limits import MAX_FORMULAS
from panelform.formula.stepwise import STEPWISE
from panelform.formula.values import Categories, level_text
from panelform.results import Settings


def single_formulas(text: str, settings: Settings) -> list[str]:
    """A function that the caller supplies under a stepwise name stays that function."""
    supplied = settings.context if isinstance(settings.context, Mapping) else {}
    return [text] if any(name in supplied for name in STEPWISE) else expand(text)


def named_calls(
    formulas: Sequence[Formula], source: Source, settings: Settings, split: str | None
) -> Iterator[tuple[str, Formula, Settings]]:
    """Each fit's name in a table, with its formula and its settings."""
    names = [formula.outcome.name for formula in formulas]
    if len(set(names)) < len(names):
        names = [f"({number})" for number in range(1, len(names) + 1)]
    samples = {"": settings} if split is None else _samples(source, settings, split, len(formulas))
    for sample, own in samples.items():
        for name, formula in zip(names, formulas, strict=True):
            yield (f"{name} {sample}".strip() if len(formulas) > 1 else sample), formula, own


def _samples(
    source: Source, settings: Settings, split: str, n_formulas: int
) -> dict[str, Settings]:
    """Each level of `split` is a subset, so that lags still see the other rows."""
    groups, mask = source.table.group(split), RowMask(source.table, source.evaluator())
    if settings.subset is not None:
        mask.require_subset(settings.subset)
    codes = np.unique(groups.codes[mask.selection()])
    if not (codes := codes[codes >= 0]).size:
        raise ModelError(f"split={split!r} is missing in every row.")
    if len(codes) * n_formulas > MAX_FORMULAS:
        raise ModelError(
            f"split={split!r} has {len(codes):,} levels, and one line makes at most "
            f"{MAX_FORMULAS:,} fits. Split by a coarser column, or interact the terms with it."
        )
    if source.coding and split in source.table:  # R sorts text by the alphabet, whatever its case
        labels = in_rs_order(source.table.values(split))
        if isinstance(labels, Categories):
            codes = codes[np.argsort(labels.levels.get_indexer(groups.levels[codes]))]
    return {
        f"{split}={level_text(groups.levels[code])}": replace(
            settings, subset=pd.Series(mask.keep & (groups.codes == code), source.table.frame.index)
        )
        for code in codes
    }
