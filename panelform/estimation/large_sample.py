"""Covariances and tests for estimators that have normal tests and one score for each group."""

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, counted
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.panel import Factor
from panelform.results import HypothesisTest


def normal_covariance(matrix: np.ndarray, label: str, name: str = "classical") -> Covariance:
    return Covariance((matrix + matrix.T) / 2, name, f"{label}; normal tests", None)


def whole_clusters(
    group: Factor, vcov: Vcov, design: Design, rows: np.ndarray | slice = slice(None)
) -> Factor:
    """The cluster of each level of `group`, which is a factor on the design's `rows`."""
    clusters = design.factor(vcov.columns[0]).take(rows) if vcov.columns else group
    if not group.is_nested_in(clusters) or clusters.n_levels < 2:
        raise DataError(
            f"This model needs 2 or more clusters that each hold whole levels of {group.name}, "
            f"which {clusters.name} does not give. Use vcov='cluster'."
        )
    return clusters.take(group.first(np.arange(len(group))))


def clustered_covariance(influence: np.ndarray, clusters: Factor) -> Covariance:
    """From each group's share of the estimation error, with no small-sample factor."""
    sums = clusters.sums(influence)
    return normal_covariance(sums.T @ sums, clustered_by(clusters), "cluster")


def clustered_by(clusters: Factor) -> str:
    return f"clustered by {clusters.name} ({counted(clusters.n_levels, 'cluster')})"


def independence_note(vcov: Vcov, design: Design) -> tuple[str, ...]:
    """For a test that allows correlation only within units, beside errors that allow more."""
    if all(design.factor(name).is_nested_in(design.unit) for name in vcov.columns):
        return ()
    return ("It takes units to be independent, though the standard errors do not.",)


def one_line(test: HypothesisTest) -> str:
    """A chi-squared or normal test as a summary shows it."""
    symbol = "z" if test.df is None else f"chi2({test.df})"
    return ". ".join([f"{symbol} = {test.statistic:.3f}, p = {test.pvalue:.3f}", *test.notes])
