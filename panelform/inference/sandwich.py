"""From a least-squares fit and a choice of `vcov` and `ssc` to the coefficients' covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.inference import vcov as kinds
from panelform.inference.beck_katz import beck_katz_meat
from panelform.inference.bootstrap import resampled_coefficients
from panelform.inference.conley import Conley, Places, spatial_meat
from panelform.inference.conventions import Convention
from panelform.inference.covariance import Covariance
from panelform.inference.definite import is_indefinite, repaired
from panelform.inference.least_squares import LeastSquares
from panelform.inference.leverage import bias_reduced, inflation, leverage
from panelform.inference.meat import (
    bartlett,
    check_lags,
    cluster_terms,
    lost_lag_notes,
    series_meat,
    within_unit_meat,
)
from panelform.panel import Absorber, Calendar, Factor, Panel

FEW_CLUSTERS = 30
_WIDE_CUTOFF = 0.25  # the share of all places within one's reach
_VANISHING = 1e-14  # of the classical variance; below it a robust one is rounding error


@dataclass(frozen=True, eq=False)
class Sandwich:
    """One way to estimate a covariance, for any fit on the same rows: call it with the fit.

    A grouped `vcov` needs `clusters`, one over time `panel` (for Driscoll-Kraay a `calendar` will
    do), and Conley's `places`. `absorber` holds the effects that were removed before the fit, and
    `n_spent` any other degrees of freedom used. `model` and `n_lost` are as in `Convention`.
    """

    vcov: kinds.Vcov
    ssc: str | None = None
    clusters: Sequence[Factor] = ()
    panel: Panel | None = None
    absorber: Absorber | None = None
    n_spent: int = 0
    n_lost: int = 0
    model: str = "ols"
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None
    calendar: Calendar | None = None
    places: Places | None = None

    def __post_init__(self) -> None:
        if isinstance(self.vcov, Conley) and self.places is None:
            raise ModelError(
                "This model has no Conley errors. They are offered by the linear, count and binary "
                'models, and with instruments by model="iv". Cluster on a region instead.'
            )
        for group in self.clusters:
            if group.n_levels < 2:
                raise DataError(
                    f"Clustered errors need at least 2 clusters, but {group.name} has only one "
                    f"value in the fit ({group.levels[0]}). Cluster on another column, or use "
                    "vcov='robust'."
                )

    def __call__(self, fit: LeastSquares) -> Covariance:
        """The covariance as computed, which may be indefinite. `checked` is the one to report."""
        convention = self.convention(fit)
        if convention.df_resid <= 0:
            raise DataError(
                f"No residual degrees of freedom are left: {counted(convention.n, 'observation')} "
                f"for {convention.k + convention.absorbed:,} coefficients and effects."
            )
        match self.vcov:
            case kinds.Classical():
                matrix = fit.bread * (fit.ssr / convention.classical_divisor())
                return self._covariance(matrix, "classical", convention.df())
            case kinds.Robust(kind):
                return self._robust(fit, convention, kind)
            case kinds.Cluster():
                return self._clustered(fit, convention)
            case kinds.CR2() | kinds.CR3():
                return self._bias_reduced(fit)
            case kinds.Bootstrap(draws=draws):
                return self._bootstrap(fit, convention, draws)
            case kinds.OverTime():
                return self._over_time(fit, convention)
            case kinds.BeckKatz(by, diagonal):
                return self._beck_katz(fit, convention, by, diagonal)
            case Conley():
                return self._spatial(fit, convention, self.vcov)
        raise ModelError(f"A least-squares fit has no covariance {self.vcov!r}.")

    def checked(self, fit: LeastSquares, names: Sequence[str]) -> Covariance:
        """The covariance of the fit's last coefficients, `names`, repaired if it is indefinite."""
        if not names:  # a fit of effects alone
            empty = self._covariance(np.empty((0, 0)), "", self.convention(fit).df())
            return replace(empty, description="none, as the fit has no coefficient")
        covariance, shown = self(fit), slice(len(fit.coef) - len(names), None)
        matrix, df = covariance.matrix[shown, shown].copy(), covariance.df
        classical = fit.bread.diagonal()[shown] * fit.ssr / self.n_rows(fit)
        notes = covariance.notes
        if isinstance(self.vcov, kinds.OverTime):  # lags that reach nothing
            notes = tuple(map(warn, notes))
        may_be_indefinite = len(self.clusters) > 1 or isinstance(self.vcov, Conley | kinds.BeckKatz)
        if may_be_indefinite and len(names) > 1 and fit.ssr and is_indefinite(matrix, classical):
            repairs = self.convention(fit).repairs_indefinite
            note = self._indefinite(repairs)
            notes += (warn(note) if repairs else note,)
            matrix = repaired(matrix) if repairs else matrix
        if failed := np.flatnonzero(~(matrix.diagonal() > _VANISHING * classical)).tolist():
            matrix[failed, failed] = np.minimum(matrix[failed, failed], 0.0)
            notes += (warn(self._not_positive([names[j] for j in failed], fit)),)
        df = df[shown] if isinstance(df, np.ndarray) else df
        return replace(covariance, matrix=matrix, df=df, notes=notes)

    # The three places where classical, robust and clustered errors read the rows

    def n_rows(self, fit: LeastSquares) -> int:
        return len(fit.y)

    def robust_meat(self, fit: LeastSquares, kind: str) -> np.ndarray:
        """The scores' cross-product, with no small-sample factor."""
        resid = fit.resid
        if kind in ("HC2", "HC3"):
            effects = self.absorber if self.convention(fit).effects_have_leverage else None
            resid = resid * inflation(leverage(fit, effects), 0.5 if kind == "HC2" else 1.0)
        return fit.row_meat(resid)

    def cluster_meats(self, fit: LeastSquares) -> Iterator[tuple[int, int, np.ndarray]]:
        """The sign, the number of clusters and the cross-product of each term of the sum."""
        for sign, groups in cluster_terms(self.clusters):
            if groups.n_levels == len(groups):  # as where units and periods cross
                yield sign, groups.n_levels, fit.row_meat(fit.resid)
            else:
                yield sign, groups.n_levels, fit.meat(fit.score_sums(groups))

    def convention(self, fit: LeastSquares) -> Convention:
        absorber, n, k = self.absorber, self.n_rows(fit), len(fit.coef)
        absorbed = self.n_spent + (0 if absorber is None else absorber.rank)
        effects = () if absorber is None else absorber.factors
        return Convention(
            self.ssc or "fixest", self.model, n, k, absorbed, effects, self.n_spent, self.n_lost
        )

    def refits_effects(self, fit: LeastSquares) -> bool:
        """Whether the estimator needs the effects' own leverage, or estimates them again."""
        if self.vcov in (kinds.Robust("HC2"), kinds.Robust("HC3")):
            return self.convention(fit).effects_have_leverage
        return isinstance(self.vcov, kinds.CR2 | kinds.CR3 | kinds.Bootstrap)

    def _covariance(self, matrix: np.ndarray, label: str, df: int | None) -> Covariance:
        tests = "normal tests" if df is None else f"t tests with {df:,} df"
        description = f"{label}; {tests}; ssc={self.ssc or 'fixest'}"
        name = self.vcov.kind if isinstance(self.vcov, kinds.Robust) else self.vcov.name
        return Covariance((matrix + matrix.T) / 2, name, description, df)

    def _robust(self, fit: LeastSquares, convention: Convention, kind: str) -> Covariance:
        meat = self.robust_meat(fit, kind) * (convention.robust_factor() if kind == "HC1" else 1.0)
        label = f"heteroskedasticity-robust ({kind})"
        return self._covariance(fit.sandwich(meat), label, convention.df())

    def _clustered(self, fit: LeastSquares, convention: Convention) -> Covariance:
        coarsest = min(self.clusters, key=lambda group: group.n_levels)
        fewest = coarsest.n_levels
        meat = np.zeros_like(fit.root)
        for sign, n_groups, term in self.cluster_meats(fit):
            meat += sign * convention.group_factor(n_groups, fewest) * term
        matrix = fit.sandwich(meat) * convention.cluster_factor(self.clusters)
        covariance = self._covariance(matrix, f"clustered by {self._groups}", convention.df(fewest))
        if fewest >= FEW_CLUSTERS:
            return covariance
        note = (
            f"With only {fewest} clusters these errors tend to be too small. Compare "
            f"vcov=pf.CR2({coarsest.name!r}), or a linear fit's wild_bootstrap_test()."
        )
        return replace(covariance, notes=(note,))

    def _bias_reduced(self, fit: LeastSquares) -> Covariance:
        name, group = self.vcov.name, self.clusters[0]
        matrix, df = bias_reduced(fit, self.absorber, group, 0.5 if name == "CR2" else 1.0)
        label = f"{name}, clustered by {self._groups}; t tests with"
        if name == "CR2":
            return Covariance(matrix, name, f"{label} Satterthwaite df for each term", df)
        return Covariance(matrix, name, f"{label} {group.n_levels - 1:,} df", group.n_levels - 1)

    def _bootstrap(self, fit: LeastSquares, convention: Convention, draws: int) -> Covariance:
        group = self.clusters[0]
        coefficients, notes = resampled_coefficients(
            fit,
            group,
            self.absorber,
            draws,
            seed=self.seed,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )
        label = f"bootstrap of {self._groups}, {len(coefficients):,} draws"
        df = None if convention.large_sample_tests else convention.df(group.n_levels)
        covariance = self._covariance(np.atleast_2d(np.cov(coefficients.T)), label, df)
        return replace(covariance, notes=notes)

    def lags_for(self, fit: LeastSquares) -> int:
        """The lags of a covariance over time: those given, or else the convention's."""
        assert isinstance(self.vcov, kinds.OverTime)
        if self.vcov.lags is not None:
            return self.vcov.lags
        n_periods = self.periods().time.n_levels
        longest = n_periods if self.panel is None else int(self.panel.unit.counts.max())
        return self.convention(fit).default_lags(n_periods, longest)

    def _over_time(self, fit: LeastSquares, convention: Convention) -> Covariance:
        periods, lags = self.periods(), self.lags_for(fit)
        time, across = periods.time, isinstance(self.vcov, kinds.DriscollKraay)
        steps = np.arange(time.n_levels) if convention.lags_span_holes else periods.steps
        check_lags(lags, steps)
        by_row = getattr(periods, "by_row", False) and not convention.lags_span_holes
        steps = np.arange(time.n_levels) if by_row else steps
        if across:
            sums = fit.score_sums(time) @ fit.root
            meat, n_pairs = series_meat(sums, steps, bartlett(lags)), 1
        else:
            panel = Panel(periods.unit, time, steps) if convention.lags_span_holes else periods
            meat, n_pairs = within_unit_meat(fit, fit.resid, panel, bartlett(lags))
        covariance = self._covariance(
            fit.sandwich(meat) * convention.serial_factor(time.n_levels, across),
            f"{'Driscoll-Kraay' if across else 'panel Newey-West'}, {counted(lags, 'lag')}",
            convention.df(time.n_levels if convention.by_periods(across) else None),
        )
        return replace(covariance, notes=lost_lag_notes(time.name, steps, lags, n_pairs))

    def _spatial(self, fit: LeastSquares, convention: Convention, rule: Conley) -> Covariance:
        assert self.places is not None
        place = self.places.of_row
        sums = fit.score_sums(place) @ fit.root
        meat, share = spatial_meat(sums, self.places, rule)
        if share == 1 and (rule.kernel == "uniform" or place.n_levels == 1):
            raise DataError(
                f"Conley errors need places that are more than the cutoff apart, but all "
                f"{counted(place.n_levels, 'place')} lie within {rule.cutoff:g} km of one another. "
                "Lower cutoff=, and check that the coordinates are in degrees."
            )
        label = f"Conley, {rule.cutoff:g} km, {rule.kernel} kernel ({place.n_levels:,} places)"
        matrix = fit.sandwich(meat) * convention.spatial_factor()
        note = (
            f"On average {share:.0%} of the places lie within {rule.cutoff:g} km of one, so few "
            "are independent and these errors tend to be too small."
        )
        covariance = self._covariance(matrix, label, convention.df())
        return replace(covariance, notes=(note,) if share > _WIDE_CUTOFF else ())

    def _beck_katz(
        self, fit: LeastSquares, convention: Convention, by: str, diagonal: bool
    ) -> Covariance:
        panel = self.periods()
        members, repeats = (panel.unit, panel.time) if by == "time" else (panel.time, panel.unit)
        meat = beck_katz_meat(fit.projected, fit.resid, members, repeats, diagonal, fit.root)
        shape = "a variance for each" if diagonal else "correlated across"
        label = f"Beck-Katz panel-corrected, {shape} {members.name}"
        df = None if convention.large_sample_tests else convention.df()
        return self._covariance(fit.sandwich(meat) * convention.beck_katz_factor(), label, df)

    def periods(self) -> Any:
        periods = self.panel or self.calendar
        if periods is None or periods.time.n_levels < 2:
            raise DataError(
                f"vcov={self.vcov.name!r} needs at least 2 periods in the fit. Use vcov='robust'."
            )
        return periods

    @property
    def _groups(self) -> str:
        return " and ".join(f"{g.name} ({counted(g.n_levels, 'cluster')})" for g in self.clusters)

    def _indefinite(self, is_repaired: bool) -> str:
        way_out = "Cluster one way" if self.clusters else "Try another vcov"
        if isinstance(self.vcov, Conley):
            way_out = "Try kernel='bartlett' or a lower cutoff"
        done = (
            "Its negative eigenvalues were set to zero, as fixest does, which raises the errors"
            if is_repaired
            else f"ssc={self.ssc!r} leaves it so, and some errors and tests are too small"
        )
        return (
            "The covariance is not positive semi-definite: it gives some combination of the terms "
            f"a negative variance. {done}. {way_out} to compare."
        )

    def _not_positive(self, names: list[str], fit: LeastSquares) -> str:
        if not fit.ssr:
            cause = "The fit is exact."
        elif len(self.clusters) > 1:
            cause = "Multi-way clustering can do this with few clusters; cluster one way instead."
        else:
            cause = "Too few groups or rows carry information on it; choose another vcov."
        return (
            f"The estimated variance of {listing(names)} is not positive, so the standard error "
            f"is undefined (NaN). {cause}"
        )
