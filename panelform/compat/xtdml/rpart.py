"""rpart's classification tree, which grows by Gini's index but is pruned by its mistakes."""

from typing import Any

import numpy as np


class PrunedByMistakes:
    """Keeps the splits that each save more than `cp` times the root's misclassified rows."""

    def __init__(self, tree: Any, cp: float) -> None:
        self.tree, self.cp, self.random_state = tree, cp, None

    def fit(self, x: np.ndarray, y: np.ndarray) -> "PrunedByMistakes":
        nodes = self.tree.set_params(random_state=self.random_state).fit(x, y).tree_
        self.classes_, self.shares = self.tree.classes_, nodes.value[:, 0, :].copy()
        mistakes = np.rint(nodes.n_node_samples * (1 - self.shares.max(axis=1)))
        sides = np.column_stack([nodes.children_left, nodes.children_right])
        costs, is_leaf = mistakes + self.cp * mistakes[0], sides[:, 0] < 0
        splits = np.flatnonzero(~is_leaf)  # a node's number is below its children's
        for node in splits[::-1]:
            is_leaf[node] = costs[node] <= costs[sides[node]].sum()
            costs[node] = min(costs[node], costs[sides[node]].sum())
        for node in splits:
            if is_leaf[node]:
                self.shares[sides[node]], is_leaf[sides[node]] = self.shares[node], True
        return self

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        return self.shares[self.tree.apply(x)]

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.classes_[self.predict_proba(x).argmax(axis=1)]
