"""What the functions behind `step` receive. Each parameter's annotation tells how it is read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.evaluation import Evaluator
from panelform.compat.r.expressions.selection import Context
from panelform.compat.r.verbs.frame_parts import group_columns, grouped, new_names
from panelform.rtext.tree import Node

Names = list[str]  # the columns that a selection chooses
Constants = tuple[Any, ...]  # one or several


@dataclass(frozen=True, eq=False)
class Table:
    """A frame with its groups, and the other values that a step names."""

    data: pd.DataFrame
    by: tuple[str, ...]
    context: Context

    @property
    def groups(self) -> list[str]:
        return group_columns(self.by)

    @cached_property
    def evaluator(self) -> Evaluator:
        return grouped(self.data, self.by, self.context)

    def group_codes(self, sort: bool = True) -> np.ndarray:
        codes = self.evaluator.groups.codes
        return codes if sort else pd.factorize(codes)[0]

    def names(self, selection: Node) -> list[str]:
        return list(new_names(self.data, selection, self.context))
