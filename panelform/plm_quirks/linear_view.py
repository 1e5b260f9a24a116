"""A linear fit as R's plm reports it, with a warning wherever that is wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from panelform.errors import DataError, warn
from panelform.inference.least_squares import COLLINEAR, LeastSquares
from panelform.inference.panel_robust import panel_corrected, panel_robust
from panelform.models.linear.effects import fixed_effect_errors
from panelform.models.linear.equation import Equation, labelled_levels
from panelform.models.linear.fit_statistics import centred
from panelform.models.linear.random_effects import is_balanced
from panelform.panel import Absorber, Factor, Panel


@dataclass(frozen=True)
class AsInPlm:
    """What plm's functions would read from this fit; `result.as_in_plm` gives it."""

    equation: Equation

    @property
    def model(self) -> str:
        estimator = "pooled" if self.equation.has_overall_intercept else self.equation.estimator
        return {"pooled": "pooling", "re": "random", "cre": "random"}.get(estimator, estimator)

    @property
    def effect(self) -> str | None:
        """plm's word for the effects, or None if it has none for them."""
        design, groups = self.equation.levels, self._groups
        if groups in ((), (design.unit,)):
            return "individual"
        if set(groups) == {design.unit, design.time}:
            return "twoways"
        if groups == (design.time,):
            return "time"
        return None if self.equation.components is None else "nested"

    @property
    def index(self) -> pd.DataFrame:
        """The unit, the period and any nest of each row used, before any transform."""
        design = self.equation.levels
        factors = dict.fromkeys([design.unit, design.time, *self._groups])
        order = np.argsort(design.rows, kind="stable")
        columns = {factor.name: factor.levels[factor.codes[order]] for factor in factors}
        return pd.DataFrame(columns).set_axis(design.series(design.y, "").index)

    @property
    def has_duplicates(self) -> bool:
        source, rows = self.equation.levels.source, self.equation.levels.selection
        unit, time = source.unit.codes[rows], source.time.codes[rows]
        cells = (unit * source.time.n_levels + time)[(unit >= 0) & (time >= 0)]
        return Factor.from_codes("", cells).n_levels < len(cells)

    @property
    def skips_transform(self) -> bool:
        """plm has no GLS transform for two random effects on an unbalanced panel."""
        groups, design = self._groups, self.equation.levels
        if self.model != "random" or len(groups) < 2 or self.effect != "twoways":
            return False
        return design.n_rows < design.unit.n_levels * design.time.n_levels

    @property
    def keeps_a_trend(self) -> bool:
        """plm drops a term whose differences are constant, even with no intercept to replace it."""
        x = self.equation.fit.unweighted(self.equation.fit.x) if self.model == "fd" else None
        return x is not None and (np.ptp(x, axis=0) == 0).sum() > self.equation.has_intercept

    @property
    def miscounts_terms(self) -> bool:
        """Whether plm's exact expectations count a term that is collinear in the within step."""
        parts, arrays = self.equation.components, self.equation.arrays
        if (
            parts is None
            or parts.method == "walhus"
            or is_balanced(self.equation.levels, parts.groups)
        ):
            return False
        plain = replace(arrays, endogenous=[])
        within = plain.map(Absorber(parts.groups).residualize, None).solve()
        return parts.method != "nerlove" and COLLINEAR in within.dropped.values()

    def least_squares(self) -> LeastSquares:
        """The regression that plm's tests run again."""
        self.warn_if_weighted()
        if not self.skips_transform:
            return self.equation.fit
        warn(
            "For two random effects on an unbalanced panel plm does not transform the data, so "
            "this result is about the pooled regression. pf.diagnostics uses the transformed one."
        )
        return self.equation.arrays.solve()

    def warn_if_weighted(self) -> None:
        if self.equation.fit.weights is not None:
            warn("plm loses track of the weights here. They are kept, so this is not R's result.")

    def regression(self) -> pd.DataFrame:
        """The outcome and the terms of `least_squares`."""
        fit, equation = self.least_squares(), self.equation
        names = [equation.outcome, *(equation.terms[j] for j in fit.kept)]
        return equation.frame(fit.unweighted(np.column_stack([fit.y, fit.x])), names)

    def residuals(self) -> pd.Series:
        """Of the transformed regression."""
        equation, fit = self.equation, self.equation.fit
        resid = equation.arrays.errors(fit) if self.skips_transform else fit.resid
        if equation.usual_form is not None and equation.components is not None:
            resid = resid / np.sqrt(equation.components.idiosyncratic)
        return equation.frame(resid[:, None], ["resid"])["resid"]

    def rsquared(self, without_slopes: float) -> float:
        """The squared correlation of the outcome and its fit, whatever the weights."""
        equation, fit = self.equation, self.equation.fit
        if len(fit.coef) <= equation.has_intercept:
            return without_slopes
        y, resid = fit.unweighted(fit.y), fit.unweighted(fit.resid)
        if self.skips_transform:
            y, resid = equation.arrays.y, equation.arrays.errors(fit)
        y, fitted = centred(y), centred(y - resid)
        size = (y @ y) * (fitted @ fitted)
        return float((y @ fitted) ** 2 / size) if size else 0.0

    def adjusted(self, rsquared: float) -> float:
        """plm takes one degree of freedom from the total sum of squares, whatever the effects."""
        return 1 - (1 - rsquared) * (len(self.equation.fit.y) - 1) / self.equation.df_resid

    # Covariances

    def unscaled_covariance(self) -> np.ndarray:
        """plm's classical covariance where it `skips_transform`: it lacks the error variance."""
        return self._shown(self.equation.fit.bread).to_numpy()

    def robust(
        self, parts: Sequence[tuple[int, str, str]], kind: str, lag_weights: Sequence[float] = ()
    ) -> pd.DataFrame:
        """A sum of Millo's sandwiches, each given by its sign, grouping and structure."""
        fit, n_lost, design = self._sandwiched(), self.equation.n_lost, self.equation.design
        rows = Factor.from_codes("row", np.arange(len(fit.y)))
        needs_periods = bool(lag_weights) or any(by == "time" for _, by, _ in parts)
        lags_rows = bool(lag_weights) and any(inner != "cluster" for _, _, inner in parts)
        # plm lets pairs of unit and period repeat, and only a lag of single rows needs them apart.
        needs_cells = lags_rows or (needs_periods and not self.has_duplicates)
        time = design.time if needs_periods else rows
        panel = (
            self.equation.panel
            if needs_cells
            else Panel(design.unit, time, np.arange(time.n_levels))
        )
        if self.model == "fd" and kind == "HC1":
            warn(
                "After first differences plm's HC1 counts the rows from before differencing, as "
                'here, which shrinks the errors. type="sss" counts the differences.'
            )
        for _, by, inner in parts:
            _check_groups(panel, by, inner == "cluster")
        sandwich = partial(panel_robust, kind=kind, lag_weights=lag_weights, n_lost=n_lost)
        single = panel if needs_cells else replace(panel, unit=rows)  # for White's sum
        terms = [
            sign * sandwich(fit, single if inner == "white" else panel, by=by, structure=inner)
            for sign, by, inner in parts
        ]
        return self._shown(np.sum(terms, axis=0))

    def panel_corrected(self, by: str, kind: str, diagonal: bool) -> pd.DataFrame:
        panel, fit = self.equation.panel, self._sandwiched()
        _check_groups(panel, by, not diagonal)
        levels = self.equation.levels.panel
        if self.model == "fd" and levels.time.counts[0] < levels.unit.n_levels:
            warn(
                "After first differences plm's vcovBK pairs residuals with the wrong rows when "
                "units start in different periods. This is the right matrix, not R's."
            )
        elif by == "unit" and (misread := _periods_as_first_met(panel)) is not None:
            panel = misread
            warn(
                "plm's vcovBK puts residuals in the wrong periods when the first unit lacks early "
                'ones, as here. with_vcov(pf.BeckKatz(by="unit")) is right.'
            )
        if diagonal and (panel.unit if by == "unit" else panel.time).counts.min() == 1:
            warn("plm's vcovBK misreads a group of one row. This is the right matrix, not R's.")
        matrix = panel_corrected(fit, panel, by=by, kind=kind, diagonal=diagonal)
        return self._shown(matrix)

    def _sandwiched(self) -> LeastSquares:
        """The fit that plm's sandwiches read."""
        equation, fit = self.equation, self.equation.fit
        way_out = 'The fit\'s with_vcov("cluster") is right.'
        if self.skips_transform:
            fit = replace(equation.arrays.solve(), coef=fit.coef)
            warn(
                "For two random effects on an unbalanced panel plm builds its sandwich from the "
                f"untransformed terms, as here, so it is not this estimator's. {way_out}"
            )
        elif equation.usual_form is not None and equation.components is not None:
            warn(
                "With Baltagi's instruments plm's robust errors use other instruments and "
                "residuals on another scale, so they are wrong. This is the right matrix, not R's."
            )
        return fit

    def _shown(self, matrix: np.ndarray) -> pd.DataFrame:
        shown, names = slice(self.equation.n_hidden, None), self.equation.names
        return pd.DataFrame(matrix[shown, shown], names, names, copy=True)

    # Effects

    def fixed_effects(self, effect: str, kind: str) -> pd.Series:
        """`kind` is "level", "dfirst" (less the first) or "dmean" (less the mean over rows)."""
        equation = self.equation
        errors = equation.arrays.errors(equation.fit)
        if self.effect != "twoways":
            (group,) = self._groups
            assert equation.absorber is not None
            values = group.means(errors, equation.absorber.weights)
            labels, sizes = labelled_levels(group), group.counts
        elif effect == "twoways":
            self.warn_if_weighted()
            panel = equation.panel
            values = (errors - equation.fit.unweighted(equation.fit.resid))[panel.order]
            keys = {f.name: f.levels[f.codes[panel.order]] for f in (panel.unit, panel.time)}
            labels, sizes = pd.MultiIndex.from_frame(pd.DataFrame(keys)), np.ones(len(values))
        else:
            group = self._group(effect)
            values, labels = self._one_of_two(errors, group), labelled_levels(group)
            sizes = group.counts
        base = {"level": 0.0, "dfirst": values[0], "dmean": np.average(values, weights=sizes)}
        return pd.Series(values - base[kind], labels, name="fixef").iloc[int(kind == "dfirst") :]

    def fixed_effect_errors(self, covariance: np.ndarray, kind: str) -> np.ndarray:
        equation = self.equation
        assert equation.absorber is not None
        arrays = replace(equation.arrays, weights=equation.absorber.weights)
        return fixed_effect_errors(replace(equation, arrays=arrays), covariance, kind == "dfirst")

    def random_effects(self, effect: str) -> pd.Series:
        """Each group's mean error, shrunk as if the other effect were absent."""
        equation, group = self.equation, self._group(effect)
        parts, errors = equation.components, equation.arrays.errors(equation.fit)
        assert parts is not None
        which = parts.groups.index(group)
        theta = parts.thetas[which][group.codes[_first_rows(equation.panel.order, group)]]
        values = (1 - (1 - theta) ** 2) * group.means(errors)
        if equation.fit.weights is None and _differ(values, parts.predict(errors)[which]):
            warn(
                "On this unbalanced panel plm's random effects, given here, are not the best "
                "linear predictions. The fit's own ranef() method gives those."
            )
        return pd.Series(values, labelled_levels(group), name="ranef")

    def total_theta(self) -> pd.Series:
        """For each row, the share of the grand mean that two random effects add back."""
        parts = self.equation.components
        assert parts is not None
        one, other = (t[g.codes] for g, t in zip(parts.groups, parts.thetas, strict=True))
        total = one + other - 1 + ((1 - one) ** -2 + (1 - other) ** -2 - 1) ** -0.5
        return self.equation.design.series(total * parts.variances.all(), "theta")

    def _one_of_two(self, errors: np.ndarray, group: Factor) -> np.ndarray:
        equation, panel = self.equation, self.equation.panel
        self.warn_if_weighted()
        other = panel.time if group.name == panel.unit.name else panel.unit
        means = other.means(errors)
        both = errors - equation.fit.unweighted(equation.fit.resid)
        values = effect_from_first_rows(both, panel.order, group, other, means - means[0])
        assert equation.absorber is not None
        fitted = equation.absorber.effects(both)[equation.absorber.factors.index(group)]
        if _differ(values - values[0], fitted - fitted[0]):
            warn(
                "On this unbalanced panel plm's split of the two effects, given here, is not that "
                "of the dummy regression. The fit's own fixef() method gives that."
            )
        return values

    def _group(self, effect: str) -> Factor:
        return self.equation.levels.unit if effect == "individual" else self.equation.levels.time

    @property
    def _groups(self) -> tuple[Factor, ...]:
        equation = self.equation
        if equation.components is not None:
            return equation.components.groups
        if equation.collapsed is not None:
            return (equation.collapsed,)
        return equation.levels.effects if equation.estimator == "within" else ()


def _check_groups(panel: Panel, by: str, clustered: bool) -> None:
    group = panel.unit if by == "unit" else panel.time
    if clustered and group.n_levels < 2:
        raise DataError(
            f"This covariance needs at least 2 clusters, but {group.name} has only one value in "
            f"the fit ({group.levels[0]}). Use vcovHC(method='white1')."
        )


def effect_from_first_rows(
    both: np.ndarray, order: np.ndarray, group: Factor, other: Factor, other_means: np.ndarray
) -> np.ndarray:
    """plm's split of `both` effects: their sum in a group's first row, less the other's mean."""
    rows = _first_rows(order, group)
    return both[rows] - other_means[other.codes[rows]]


def _first_rows(order: np.ndarray, group: Factor) -> np.ndarray:
    """Each group's first row, in the order met in the sorted panel; plm takes it for their own."""
    return order[np.sort(np.unique(group.codes[order], return_index=True)[1])]


def _periods_as_first_met(panel: Panel) -> Panel | None:
    """plm numbers periods as first met, but hands a unit's numbers to its rows in rising order."""
    number = np.argsort(panel.time.codes[_first_rows(panel.order, panel.time)])[panel.time.codes]
    codes = np.empty_like(number)
    codes[panel.order] = number[np.lexsort((number, panel.unit.codes))]
    if np.array_equal(codes, number):
        return None
    return replace(panel, time=Factor(panel.time.name, codes, panel.time.levels))


def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() > 1e-7 * np.abs(other).max())
