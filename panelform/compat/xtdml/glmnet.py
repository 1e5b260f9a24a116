"""cv.glmnet's choice of penalty, around scikit-learn's elastic net."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import StandardScaler

from panelform.errors import check_choice


@dataclass
class CvGlmnet:
    s: str | float
    alpha: float
    nfolds: int
    nlambda: int
    standardize: bool

    def fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> CvGlmnet:
        self.scaler = StandardScaler(with_std=self.standardize)
        x, self.spread = self.scaler.fit_transform(x), np.std(y) or 1.0
        y, mix = y / self.spread, max(self.alpha, 1e-3)  # glmnet also scales y, and floors alpha
        if isinstance(self.s, str):
            check_choice("s", self.s, ("lambda.1se", "lambda.min"))
            self.penalty = self._cross_validated(x, y, mix, groups)
        else:
            self.penalty = self.s / self.spread
        self.model = ElasticNet(alpha=self.penalty, l1_ratio=mix).fit(x, y)
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.spread * self.model.predict(self.scaler.transform(x))

    def _cross_validated(
        self, x: np.ndarray, y: np.ndarray, mix: float, groups: np.ndarray | None
    ) -> float:
        largest = np.abs(x.T @ y).max() / (len(y) * mix) or 1.0
        path = largest * np.geomspace(1, 1e-4 if len(x) > x.shape[1] else 1e-2, self.nlambda)
        folds: int | list = self.nfolds
        if groups is not None:
            folds = list(GroupKFold(min(self.nfolds, len(np.unique(groups)))).split(x, y, groups))
        errors = ElasticNetCV(l1_ratio=mix, alphas=path, cv=folds).fit(x, y).mse_path_
        means = errors.mean(axis=1)
        best = int(means.argmin())
        if self.s == "lambda.1se":
            allowed = means[best] + errors[best].std(ddof=1) / np.sqrt(errors.shape[1])
            best = int(np.argmax(means <= allowed))
        return float(path[best])
