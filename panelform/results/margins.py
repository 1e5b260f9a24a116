"""Average marginal effects, with delta-method errors.

Absorbed effects are estimated too, and move with the coefficients. The errors allow for both, as
the delta method does on a fit with dummies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.counterfactual import Change, Counterfactuals, Input
from panelform.errors import ModelError, check_level, listing
from panelform.results.comparison import as_texts
from panelform.results.estimates import Estimates
from panelform.results.hypothesis import Contrasts
from panelform.results.single_index import SingleIndex

_NEGLIGIBLE = 1e-6  # relative; a numerical derivative is no more exact than this


def marginal_effects(
    fit: Any,
    variables: Any,
    at: Any,
    by: str | None,
    alpha: float,
    is_weighted: bool = True,
    is_smooth: Callable[[str], bool] = lambda name: False,
) -> pd.DataFrame:
    """A variable that `is_smooth` gets its derivative even if it is only 0 or 1."""
    index: SingleIndex = fit._single_index()
    clusters = fit.call.vcov.columns if fit.covariance.name == "cluster" else ()
    if fit.covariance.name == "cluster" and not clusters and index.link is not None:
        clusters = (index.design.unit.name,)
    check_level(alpha)
    if by is not None and not isinstance(by, str):
        raise ModelError(f"by= takes the name of one column; received {type(by).__name__}.")
    worlds, averages = _Worlds(index.design), _Averages(fit, index, clusters, by, is_weighted)
    asked = [worlds.named(name, "variables") for name in as_texts(variables)]
    if not worlds.inputs:
        raise ModelError("The fit's terms have no variable that could have a marginal effect.")
    scenarios, rows, unidentified = list(_scenarios(worlds, at)), {}, []
    if index.link is not None:
        averages.check_levels([worlds.named(name, "at") for name in at or {}], scenarios, worlds)
    for one in asked or worlds.inputs:
        for chosen, assumed in scenarios:
            for change in (worlds.slopes if is_smooth(one.name) else worlds.changes)(one, assumed):
                if not averages.is_identified(change, one, worlds):
                    unidentified.append(change.label)
                    continue
                for group, effect in averages.of(change):
                    rows[(change.label, *chosen, *group)] = effect
    if (unidentified and asked) or not rows:
        raise ModelError(
            f"The marginal effect of {listing(dict.fromkeys(unidentified)) or 'these terms'} is "
            "not identified: the fixed effects, or a dropped term, take up a part of it."
        )

    estimates, variances = np.array(list(rows.values())).T
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    df = fit.covariance.smallest_df
    labels = tuple(key[0] for key in rows)
    table = Contrasts(labels, estimates, errors, 0 * estimates, df).summary_frame(alpha)
    levels = ["term", *(at or ()), *([by] if by else [])]
    if len(levels) > 1:
        table.index = pd.MultiIndex.from_tuples(list(rows), names=levels)
    table.attrs["share_of_rows"] = index.share_of_rows
    return table


def _scenarios(worlds: Counterfactuals, at: Any) -> Iterator[tuple[tuple[Any, ...], dict]]:
    """Each combination of the values in `at`, with the columns that it assumes."""
    if at is not None and not isinstance(at, Mapping):
        raise ModelError(f'at= takes a dict such as {{"x": [0, 1]}}; received {at!r}.')
    inputs = [worlds.named(name, "at") for name in at or {}]
    choices = [list(values) if np.ndim(values) else [values] for values in (at or {}).values()]
    if not all(choices):
        raise ModelError("at= has an empty list of values.")
    for chosen in product(*choices):
        pairs = zip(inputs, chosen, strict=True)
        yield chosen, {one.node: worlds.constant(one, value) for one, value in pairs}


class _Worlds(Counterfactuals):
    def slopes(self, one: Input, assumed: Mapping[Any, Any]) -> Iterator[Change]:
        return self.changes(one, assumed) if one.dummies else iter([self._small_step(one, assumed)])


class _Averages:
    """Averages of a change in the mean over the fit's rows, with their variances."""

    def __init__(
        self,
        fit: Estimates,
        index: SingleIndex,
        clusters: Sequence[str],
        by: str | None,
        is_weighted: bool,
    ) -> None:
        self._fit, self._index, design = fit, index, index.design
        names = design.regressors.names
        self._places = [fit.names.index(name) for name in names if name in fit.names]
        self._kept = [j for j, name in enumerate(names) if name in fit.names]
        self._dropped = [j for j, name in enumerate(names) if name in fit.removed_terms]
        weights = design.weights if is_weighted else None
        self._weights = np.ones(design.n_rows) if weights is None else weights
        self._groups = None if by is None else design.factor(by)
        self._clusters = design.factor(clusters[0]) if clusters else None

        self._x = design.regressors.values
        net = index.net_of_effects(self._x)
        self._net = net[:, self._kept]
        # Each dropped column as a combination of the kept ones, beside the effects.
        self._aliases = np.linalg.lstsq(self._net, net[:, self._dropped], rcond=None)[0]

    def is_identified(self, change: Change, one: Input, worlds: Counterfactuals) -> bool:
        """Not if the effects absorb the variable itself, or if it moves a dropped column."""
        moved = (change.after - change.before) / np.reshape(change.step, (-1, 1))
        return not self._is_absorbed(one, worlds) and self._has_coefficients(moved)

    def check_levels(self, inputs: list[Input], scenarios: list, worlds: Counterfactuals) -> None:
        """Under a link, every effect depends on the index's level, so `at` must identify that."""
        unknown = [one for one in inputs if self._is_absorbed(one, worlds)]
        for _, assumed in scenarios if inputs and self._dropped else ():
            if not self._has_coefficients(worlds.columns(assumed)[:, :-1] - self._x):
                unknown = unknown or inputs
        if unknown:
            raise ModelError(
                f"at= cannot set {listing(one.name for one in unknown)}: the fixed effects, or a "
                "dropped term, take up a part of its effect, so the mean at another value is not "
                "identified. Use by= for the averages within its groups."
            )

    def _is_absorbed(self, one: Input, worlds: Counterfactuals) -> bool:
        if not self._index.has_effects:
            return False
        own = worlds.observed(one)
        left = np.linalg.norm(self._index.net_of_effects(own))
        is_constant = left <= _NEGLIGIBLE * np.linalg.norm(own - own.mean(axis=0))
        return bool(is_constant) or worlds.has_varying_slope(one)

    def _has_coefficients(self, moved: np.ndarray) -> bool:
        """Whether the dropped columns move only as the kept ones imply."""
        own, implied = moved[:, self._dropped], moved[:, self._kept] @ self._aliases
        sizes = np.linalg.norm(own, axis=0) + np.linalg.norm(implied, axis=0)
        return not (np.linalg.norm(own - implied, axis=0) > 1e-4 * sizes + 1e-9).any()

    def of(self, change: Change) -> Iterator[tuple[tuple[Any, ...], tuple[float, float]]]:
        """Each group's label, with its average effect and that average's variance."""
        index, coefficients = self._index, self._fit.coefficients[self._places]
        fitted = 0.0 if index.link is None or index.values is None else index.values
        offset = 0.0 if index.design.offset is None else index.design.offset
        effect, gradient, by_index = 0.0, 0.0, 0.0
        for sign, columns in ((-1, change.before), (1, change.after)):
            shift = columns[:, self._kept] - self._x[:, self._kept]
            mean, slope = index.mean(fitted + shift @ coefficients + columns[:, -1] - offset)
            slope = sign * slope / change.step
            effect = effect + sign * mean / change.step
            gradient = gradient + slope[:, None] * (shift + self._net)
            by_index = by_index + slope
        if not np.isfinite(effect).all():
            raise ModelError(
                f"The terms are not defined in every row when {change.label} changes, or at the "
                "values in at=."
            )
        for label, share in self._shares():
            variance = self._variance(share @ gradient, share * by_index)
            yield label, (float(share @ effect), variance)

    def _shares(self) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
        groups = self._groups
        if groups is None:
            yield (), self._weights / self._weights.sum()
            return
        for code, level in enumerate(groups.levels):
            inside = self._weights * (groups.codes == code)
            yield (level,), inside / inside.sum()

    def _variance(self, gradient: np.ndarray, by_index: np.ndarray) -> float:
        """`gradient` is in the coefficients, and `by_index` in each row's fixed effects."""
        index, matrix = self._index, self._fit.covariance.matrix
        variance = float(gradient @ matrix[np.ix_(self._places, self._places)] @ gradient)
        if index.link is None or not index.has_effects or index.scores is None:
            return variance
        # With the coefficients held still, the effects add sum(loading * score) to the error.
        information = index.information
        loading = by_index / information - index.net_of_effects(by_index / information)
        if self._fit.covariance.name == "classical":
            return variance + index.dispersion * float(information @ loading**2)
        hessian = self._net.T @ (information[:, None] * self._net)
        both = np.column_stack([self._net @ np.linalg.solve(hessian, gradient), loading])
        both *= index.scores[:, None]
        both = both if self._clusters is None else self._clusters.sums(both)
        (own, shared), (_, added) = both.T @ both
        return variance + added + (2 * shared * np.sqrt(max(variance, 0) / own) if own else 0.0)
