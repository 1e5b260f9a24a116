"""What `context=` brings into a formula is not learnt, so new rows may not get the fit's values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from panelform.design.evaluate import Evaluator
from panelform.design.source import Source
from panelform.design.spec import Spec
from panelform.errors import warn
from panelform.formula.nodes import Apply, Name, walk


def warn_of_context(spec: Spec, old: Source, new: Source) -> None:
    """Warn of a column that is laid over other rows, and of a function that is computed afresh."""
    formula = spec.formula
    variables = [*(v for term in formula.terms for v in term.variables), *formula.offsets]
    before, after = old.evaluator(dict(spec.state)), new.evaluator(dict(spec.state))
    for node in dict.fromkeys(node for v in variables for node in walk(v.node)):
        if isinstance(node, Apply) and callable(old.context.get(node.function)):
            if not _has_same_arguments(node, before, after) and before.looks_across_rows(node):
                warn(
                    f"{node.span.text} depends on other rows than its own, and was computed afresh "
                    "on the new ones, so it is not the term that was fitted. Store it in a column, "
                    "or use scale(), center() or poly(), which remember the fit."
                )
        elif isinstance(node, Name) and node.name in old.context and node.name not in new.table:
            value = old.context[node.name]
            if np.shape(value)[:1] == (len(old.table),) and not _are_same_rows(value, old, new):
                warn(
                    f"context[{node.name!r}] has a value for each of the fit's rows, and was laid "
                    f"over other rows. Give the new data a column called {node.name}."
                )


def _has_same_arguments(node: Apply, before: Evaluator, after: Evaluator) -> bool:
    pairs = zip(before.outside_arguments(node), after.outside_arguments(node), strict=True)
    return all(pd.DataFrame(a).equals(pd.DataFrame(b)) for a, b in pairs if hasattr(a, "shape"))


def _are_same_rows(value: Any, old: Source, new: Source) -> bool:
    """By the unit and the period where both tables have them, and otherwise by the rows' labels."""
    old_labels, labels = old.table.frame.index, new.table.frame.index
    places = np.arange(len(labels))
    if isinstance(value, pd.Series | pd.DataFrame) and old_labels.is_unique:
        places = old_labels.get_indexer(labels)
    elif len(labels) != len(old_labels):
        return True  # constants, such as knots; a column has been refused
    index = old.known_index
    keys = (
        [name for name in (index.unit, index.time) if name and name in new.table] if index else []
    )
    pairs = [(old.table.column(name), new.table.column(name)) for name in keys]
    return bool((places >= 0).all()) and all(
        pd.Index(a)[places].astype(object).equals(pd.Index(b).astype(object))
        for a, b in pairs or [(old_labels, labels)]
    )
