"""From a least-squares fit and a choice of `vcov` and `ssc` to the coefficients' covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.inference import vcov as kinds
from panelform.inference.beck_katz import beck_katz_meat
from panelform.inference.bootstrap import resampled_coefficients
from panelform.inference.conventions import Convention
from panelform.inference.covariance import Covariance
from panelform.inference.least_squares import LeastSquares
from panelform.inference.leverage import bias_reduced, inflation, leverage
from panelform.inference.meat import bartlett, cluster_terms, series_meat, within_unit_meat
from panelform.panel import Absorber, Factor, Panel

FEW_CLUSTERS = 30
_VANISHING = 1e-14  # of the classical variance; below it a robust one is rounding error


@dataclass(frozen=True, eq=False)
class Sandwich:
    """One way to estimate a covariance, for any fit on the same rows: call it with the fit.

    A grouped `vcov` needs `clusters`, and one over time needs `panel`. `absorber` holds the
    effects that were removed before the fit, and `n_spent` any other degrees of freedom used.
    `model` and `n_lost` are as in `Convention`.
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

    def __post_init__(self) -> None:
        for group in self.clusters:
            if group.n_levels < 2:
                raise DataError(
                    f"Clustered errors need at least 2 clusters, but {group.name} has only one "
                    f"value in the fit ({group.levels[0]}). Cluster on another column, or use "
                    "vcov='robust'."
                )

    def __call__(self, fit: LeastSquares) -> Covariance:
        """The covariance as computed, which under multi-way clustering may not be positive."""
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
            case kinds.OverTime(lags):
                return self._over_time(fit, convention, lags)
            case kinds.BeckKatz(by, diagonal):
                return self._beck_katz(fit, convention, by, diagonal)
        raise ModelError(f"A least-squares fit has no covariance {self.vcov!r}.")

    def checked(self, fit: LeastSquares, names: Sequence[str]) -> Covariance:
        """The covariance of the fit's last coefficients, `names`, warning of any not positive."""
        if not names:  # a fit of effects alone
            empty = self._covariance(np.empty((0, 0)), "", self.convention(fit).df())
            return replace(empty, description="none, as the fit has no coefficient")
        covariance, shown = self(fit), slice(len(fit.coef) - len(names), None)
        matrix, df = covariance.matrix[shown, shown].copy(), covariance.df
        floor = _VANISHING * fit.bread.diagonal()[shown] * fit.ssr / len(fit.y)
        failed = np.flatnonzero(~(matrix.diagonal() > floor)).tolist()
        notes = covariance.notes
        if failed:
            matrix[failed, failed] = np.minimum(matrix[failed, failed], 0.0)
            notes += (self._not_positive([names[j] for j in failed], fit),)
            warn(notes[-1])
        df = df[shown] if isinstance(df, np.ndarray) else df
        return replace(covariance, matrix=matrix, df=df, notes=notes)

    def convention(self, fit: LeastSquares) -> Convention:
        absorber, (n, k) = self.absorber, fit.x.shape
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
        resid = fit.resid
        if kind in ("HC2", "HC3"):
            hat = leverage(fit, self.absorber if convention.effects_have_leverage else None)
            resid = resid * inflation(hat, 0.5 if kind == "HC2" else 1.0)
        scores = fit.scores(resid)
        meat = scores.T @ scores * (convention.robust_factor() if kind == "HC1" else 1.0)
        label = f"heteroskedasticity-robust ({kind})"
        return self._covariance(fit.sandwich(meat), label, convention.df())

    def _clustered(self, fit: LeastSquares, convention: Convention) -> Covariance:
        coarsest = min(self.clusters, key=lambda group: group.n_levels)
        fewest = coarsest.n_levels
        meat = np.zeros_like(fit.root)
        for sign, groups in cluster_terms(self.clusters):
            factor = sign * convention.group_factor(groups.n_levels, fewest)
            meat += factor * fit.meat(groups.sums(fit.projected, fit.resid))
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

    def _over_time(self, fit: LeastSquares, convention: Convention, lags: int | None) -> Covariance:
        panel, across = self._checked_panel(), isinstance(self.vcov, kinds.DriscollKraay)
        if convention.lags_span_holes:
            panel = Panel(panel.unit, panel.time, np.arange(panel.time.n_levels))
        n_periods, span = panel.time.n_levels, int(np.ptp(panel.steps)) + 1
        lags = convention.default_lags(panel) if lags is None else lags
        if lags >= span:
            raise ModelError(
                f"lags= must be below the {span} periods that the fit spans; received {lags}."
            )
        if across:
            sums = panel.time.sums(fit.projected, fit.resid) @ fit.root
            steps = np.arange(n_periods) if panel.by_row else panel.steps
            meat = series_meat(sums, steps, bartlett(lags))
        else:
            meat = within_unit_meat(fit.scores(), panel, bartlett(lags))
        return self._covariance(
            fit.sandwich(meat) * convention.serial_factor(n_periods, across),
            f"{'Driscoll-Kraay' if across else 'panel Newey-West'}, {counted(lags, 'lag')}",
            convention.df(n_periods if convention.by_periods(across) else None),
        )

    def _beck_katz(
        self, fit: LeastSquares, convention: Convention, by: str, diagonal: bool
    ) -> Covariance:
        panel = self._checked_panel()
        members, repeats = (panel.unit, panel.time) if by == "time" else (panel.time, panel.unit)
        meat = beck_katz_meat(fit.basis(), fit.resid, members, repeats, diagonal)
        shape = "a variance for each" if diagonal else "correlated across"
        label = f"Beck-Katz panel-corrected, {shape} {members.name}"
        df = None if convention.large_sample_tests else convention.df()
        return self._covariance(fit.sandwich(meat) * convention.beck_katz_factor(), label, df)

    def _checked_panel(self) -> Panel:
        if self.panel is None or self.panel.time.n_levels < 2:
            raise DataError(
                f"vcov={self.vcov.name!r} needs at least 2 periods in the fit. Use vcov='robust'."
            )
        return self.panel

    @property
    def _groups(self) -> str:
        return " and ".join(f"{g.name} ({counted(g.n_levels, 'cluster')})" for g in self.clusters)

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
