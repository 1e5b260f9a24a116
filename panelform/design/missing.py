"""Why a variable has no value in a row: a gap in the data, a lag, or an undefined result."""

from __future__ import annotations

from collections import Counter

import numpy as np

from panelform.design.evaluate import Evaluator
from panelform.formula import Variable
from panelform.formula.nodes import Apply, Name, Node
from panelform.formula.values import is_missing
from panelform.panel import Panel

UNDEFINED = "infinite or undefined value in"


def count_causes(evaluator: Evaluator, variable: Variable, rows: np.ndarray) -> Counter[str]:
    """Why `variable` is missing in each of `rows`: the innermost part that is missing there."""
    return +_causes(evaluator, variable.node, rows, variable.name)


def _causes(evaluator: Evaluator, node: Node, rows: np.ndarray, name: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    unexplained = np.ones(len(rows), dtype=bool)
    if isinstance(node, Name):
        value = evaluator.value(node)
        unexplained &= np.isinf(value[rows]) if isinstance(value, np.ndarray) else False
        counts[f"missing value in {node.name}"] += int((~unexplained).sum())
    elif isinstance(node, Apply):
        inputs = [(child, rows) for child in node.children]
        if evaluator.is_panel_operator(node):
            panel, lag = evaluator.panel(), evaluator.lag(node)
            origins = panel.shifted_rows(lag)[rows]
            unexplained = origins >= 0
            counts.update(_lost_to_lag(panel, lag, rows[~unexplained], name))
            inputs = [(node.arguments[0], origins), *inputs[: node.function == "diff"]]
        for child, child_rows in inputs:
            missing = is_missing(evaluator.value(child))
            if missing.ndim and (guilty := unexplained & missing[child_rows]).any():
                counts.update(_causes(evaluator, child, child_rows[guilty], name))
                unexplained &= ~guilty
    counts[f"{UNDEFINED} {name}"] += int(unexplained.sum())
    return counts


def _lost_to_lag(panel: Panel, lag: int, rows: np.ndarray, name: str) -> dict[str, int]:
    placed = rows[(panel.unit.codes[rows] >= 0) & (panel.time.codes[rows] >= 0)]
    holes = int(panel.reaches_inside_unit(placed, lag).sum())
    return {
        f"missing unit or period for {name}": len(rows) - len(placed),
        f"no {'earlier' if lag > 0 else 'later'} period for {name}": len(placed) - holes,
        f"hole in the calendar for {name}": holes,
    }
