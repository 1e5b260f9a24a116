"""Where rpart's trees are not scikit-learn's: tied splits, and how a classifier is pruned."""

from typing import Any

import numpy as np

TIED_SPLITS = (
    "Two columns split a tree's training rows alike, but not the rows that it predicts. The first "
    "is used here; in rpart rounding error decides, so it may be that the numbers differ a little."
)


def fit_with_ties_settled(tree: Any, x: np.ndarray, y: np.ndarray, last: bool = False) -> Any:
    """Fit the tree and give its nodes, with each split on the first column that parts its rows so.

    rpart takes that one too, unless rounding favours another; scikit-learn takes one at random.
    """
    x = np.asarray(x, dtype=np.float32).astype(float)  # as the tree sees it
    nodes = tree.set_params(random_state=0).fit(x, y).tree_
    left, right = nodes.children_left, nodes.children_right
    rows = {0: x}
    for node in np.flatnonzero(left >= 0).tolist():  # a node's number is below its children's
        here = rows.pop(node)
        goes_left = here[:, nodes.feature[node]] <= nodes.threshold[node]
        low, high = rows[left[node]], rows[right[node]] = here[goes_left], here[~goes_left]
        is_reversed = high.max(axis=0) < low.min(axis=0)
        tied = np.flatnonzero(is_reversed | (low.max(axis=0) < high.min(axis=0)))
        column = tied[-1 if last else 0]
        if is_reversed[column]:
            low, high, left[node], right[node] = high, low, right[node], left[node]
        nodes.feature[node] = column
        nodes.threshold[node] = (low[:, column].max() + high[:, column].min()) / 2
    return nodes


class PrunedByMistakes:
    """Keeps the splits that each save more than `cp` times the root's misclassified rows."""

    def __init__(self, tree: Any, cp: float) -> None:
        self.tree, self.cp = tree, cp

    def fit(self, x: np.ndarray, y: np.ndarray) -> "PrunedByMistakes":
        nodes = fit_with_ties_settled(self.tree, x, y)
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
