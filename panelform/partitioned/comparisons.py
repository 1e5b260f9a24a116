"""Comparisons of periods, which every partition must read as the whole data would.

Whether 01/02/2020 is in January shows only beside the column's other labels, and a partition may
have none that tells. So each comparison is evaluated beside the sample's labels.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Source
from panelform.design.comparisons import ORDERINGS
from panelform.design.index_evidence import hints_at_time
from panelform.formula.nodes import Apply, Name, Node, walk


def compared_labels(calls: Iterable[Apply], frame: Any) -> dict[Apply, list[str]]:
    """Each < or > of labels or of coded periods, with the columns of `frame` that it reads."""
    found = {}
    for call in (call for call in calls if call.function in ORDERINGS):
        names = dict.fromkeys(node.name for node in walk(call) if isinstance(node, Name))
        columns = [name for name in names if name in frame.columns]
        if any(frame[name].dtype.kind in "OU" or hints_at_time(name) for name in columns):
            found[call] = columns
    return found


def as_in_whole(
    compared: dict[Apply, list[str]], sample: Source, part: pd.DataFrame
) -> dict[Node, Any]:
    """The comparisons' values on the rows of `part`."""
    values: dict[Node, Any] = {}
    for call, columns in compared.items():
        both = pd.concat([part[columns], sample.table.frame[columns]], ignore_index=True)
        values[call] = np.asarray(sample.on_new_data(both).evaluator().value(call))[: len(part)]
    return values
