"""The numbers of R's pgmm, where they depart from the published methods."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelform.design import Design, build_design
from panelform.errors import ModelError, warn
from panelform.estimation.large_sample import normal_covariance
from panelform.inference.covariance import Covariance
from panelform.inference.triangular import triangle
from panelform.inference.vcov import Classical, Vcov
from panelform.models.gmm import MODEL, result
from panelform.models.gmm.estimate import Moments, Step
from panelform.models.gmm.fit import Estimator
from panelform.models.gmm.instruments import LaggedInstruments
from panelform.models.gmm.options import GMMOptions
from panelform.models.gmm.sample import calendar_of, choose_sample
from panelform.models.gmm.solution import Solution
from panelform.plm_quirks.convention import PlmConvention, recast, with_convention
from panelform.results import Call, HypothesisTest

_SMALL_EIGENVALUE = 1e-9  # below it, whatever the units, plm takes a matrix for singular
_GINV_TOLERANCE = np.sqrt(np.finfo(float).eps)  # relative to the largest eigenvalue


@dataclass(frozen=True)
class PgmmOptions(PlmConvention, GMMOptions):
    """The options of `model="gmm"`, with `convention`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.as_in_plm and self.transform == "fod":
            raise ModelError("plm has no forward orthogonal deviations. Leave convention= out.")

    def check_classical(self) -> None:
        if not self.as_in_plm:
            super().check_classical()


class AsInPgmm:
    """What `panelform.compat.plm` reads from a GMM result."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.n_terms = len(solution.names) - solution.terms.n_dummies  # the formula's own

    def classical(self) -> Covariance:
        """R's `vcov()`."""
        solution = self.solution
        if solution.final is not solution.first:
            return Solution.covariance(solution, Classical())
        self._warn_of_scale("the non-robust one-step covariance")
        matrix = solution.first.bread / solution.sample.calendar.unit.n_levels
        return normal_covariance(matrix, "plm's unscaled one-step")

    def sargan(self, one_step_weights: bool) -> HypothesisTest:
        """plm weights the final residuals, where Hansen's test takes the two-step ones."""
        solution, moments = self.solution, self.solution.moments
        if one_step_weights:
            self._warn_of_scale("the statistic under one-step weights")
            statistic = (
                solution.final.criterion(moments, solution.first.root)
                * solution.sample.calendar.unit.n_levels
            )
        elif solution.second is None:
            return solution.hansen()  # words the refusal
        else:
            statistic = solution.final.criterion(moments, solution.second.root)
        spare = solution.n_spare if isinstance(solution, _Solution) else 0
        df = solution.n_instruments + spare - len(solution.names)
        test = solution.overidentification("Sargan-Hansen", statistic, df)
        if spare:
            note = (
                f"As in plm, the degrees of freedom count {spare} empty or redundant instruments."
            )
            return replace(test, notes=(note,))
        return test

    def mtest(
        self, order: int, covariance: np.ndarray | None, from_function: bool = False
    ) -> HypothesisTest:
        """In a system, plm leaves the level residuals out of the estimation error."""
        solution, step = self.solution, self.solution.final
        resid = step.resid.copy()
        resid[solution.sample.equations.levels] = 0
        matrix = self.classical().matrix if covariance is None else covariance
        influence = step.influence
        if from_function:
            warn(
                "Given a function as vcov=, plm's mtest() also puts its covariance where the "
                "non-robust one belongs, as here. Pass the matrix, vcov=vcovHC(fit), for the "
                "statistic that R's summary prints."
            )
            influence = matrix @ solution.moments.zx.T @ step.root @ step.root.T
            influence *= solution.sample.calendar.unit.n_levels if step is solution.first else 1
        step = replace(step, resid=resid, influence=influence)
        return solution.serial_correlation(order, matrix, step)

    def _warn_of_scale(self, what: str) -> None:
        warn(
            f"As in plm, {what} is not scaled by the errors' variance, so it depends on the units "
            "of measurement. Use the robust covariance (vcovHC), or pf.fit(model='gmm')."
        )


@dataclass(frozen=True, eq=False)
class _Solution(Solution):
    n_spare: int  # the empty and redundant instruments, which plm counts

    def covariance(self, vcov: Vcov) -> Covariance:
        if isinstance(vcov, Classical):
            return AsInPgmm(self).classical()
        return super().covariance(vcov)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GMMResult(result.GMMResult):
    """A dynamic GMM fit, which plm's tests can read."""

    @property
    def as_in_pgmm(self) -> AsInPgmm:
        """What `panelform.compat.plm` reads from the fit."""
        return AsInPgmm(self.solution)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PgmmResult(GMMResult):
    """A GMM fit as pgmm reports it, with the period dummies among the coefficients."""

    @property
    def nobs(self) -> int:
        """The number of equations: plm counts a system's differences and its levels."""
        return len(self.solution.moments.y)

    def serial_correlation(self, order: int = 2) -> HypothesisTest:
        """plm's `mtest` of serial correlation at lag `order`."""
        return self.as_in_pgmm.mtest(order, self._full_covariance)

    @staticmethod
    def _reported_terms(solution: Solution) -> tuple[list[int], tuple[str, ...]]:
        names, n_own = solution.names, AsInPgmm(solution).n_terms
        levels = (name.partition("[")[2][:-1] or name for name in names[n_own:])
        return list(range(len(names))), (*names[:n_own], *levels)

    def _instrument_tests(self) -> result.Tests:
        return {"Hansen J": partial(self.as_in_pgmm.sargan, False)}


class _Lags(LaggedInstruments):
    def lag_in_levels(self) -> int:
        if (lag := super().lag_in_levels()) != 1:
            warn(
                f"As in plm, the level equations take the difference of {self.term.variable.name} "
                f"at lag 1, where its lags call for lag {lag}. pf.fit(model='gmm') follows them."
            )
        return 1

    def lagged_dates(self, dates: np.ndarray, lag: int) -> np.ndarray:
        wanted = dates - lag
        if lag == self.term.lags[0] and (wanted == -1).any():
            warn(
                f"As in plm, lag {lag - 1} of {self.term.variable.name} instruments the period "
                f"that has no lag {lag}. pf.fit(model='gmm') keeps to the lags asked for."
            )
            wanted[wanted == -1] = 0
        return wanted


def _n_columns(lagged: LaggedInstruments) -> int:
    """A gmm() term's columns as plm counts them, those without any value included."""
    term, equations, n_periods = lagged.term, lagged.equations, len(lagged.history.steps)
    lags, system = np.array(term.lags), len(equations.rows) > equations.n_transformed
    if term.collapse:
        return int((lags < n_periods).sum()) + system
    dates = np.arange(equations.dates[equations.transformed].min(), n_periods)
    in_levels = n_periods - 2 if system else 0
    return int(np.maximum((lags <= dates[:, None]).sum(axis=1), 1).sum()) + in_levels


class _Estimator(Estimator):
    """plm keeps redundant instruments, and takes a generalized inverse in the raw units."""

    lags_kind = _Lags

    @property
    def n_columns(self) -> int:
        return sum(len(plain.scale) for plain in self.plain) + sum(map(_n_columns, self.lagged))

    def columns_used(self) -> np.ndarray:
        return np.flatnonzero(self.instruments.has_values)

    def first_root(self, moments: Moments) -> np.ndarray:
        upper = self.instruments.upper[:, self.columns_used()]
        return self._root(upper, super().first_root(moments), "first")

    def second_step(
        self, moments: Moments, root: np.ndarray, first_moments: np.ndarray
    ) -> Step | None:
        root = self._root(triangle([first_moments]), root, "second")
        return super().second_step(moments, root, first_moments)

    def _root(self, upper: np.ndarray, exact: np.ndarray, step: str) -> np.ndarray:
        """The root of Moore and Penrose's inverse of `upper'upper`; `exact` is the textbook's."""
        _, values, vectors = np.linalg.svd(upper, full_matrices=False)
        rank = exact.shape[1]
        has_empty_columns = self.n_columns > len(self.columns_used())
        if not has_empty_columns and rank == len(values) and values[-1] ** 2 >= _SMALL_EIGENVALUE:
            return exact
        kept = values**2 > _GINV_TOLERANCE * values[0] ** 2
        if kept.sum() < min(rank, len(self.terms.names)):
            raise ModelError(
                f"plm's generalized inverse of the {step}-step matrix loses too much to identify "
                "the terms. Rescale the columns, or use pf.fit(model='gmm')."
            )
        if kept.sum() < rank:
            warn(
                f"As in plm, the generalized inverse of the {step}-step matrix discards "
                f"{rank - kept.sum()} valid moments, so the numbers depend on the units of "
                "measurement. pf.fit(model='gmm') keeps them."
            )
        return vectors[kept].T / values[kept]


def _fit_as_pgmm(design: Design, call: Call) -> PgmmResult:
    if design.formula.instruments:
        design = _with_incomplete_instruments(design, call)
    calendar = calendar_of(design.source)
    consecutive = replace(calendar, steps=np.arange(calendar.time.n_levels))
    estimator = _Estimator(choose_sample(design, consecutive, call.options, start=0))
    solution, notes = estimator.solve()
    counted = _Solution(**vars(solution), n_spare=estimator.n_columns - solution.n_instruments)
    return PgmmResult.build(counted, notes, call)


def _with_incomplete_instruments(design: Design, call: Call) -> Design:
    """plm keeps a row whose plain instrument is missing, and sets the instrument to zero."""
    source, formula = design.source, design.formula
    wider = build_design(
        replace(formula, instruments=()),
        source,
        groups=[source.unit, source.time],
        subset=call.settings.subset,
    )
    evaluator = source.evaluator()
    values = {variable: evaluator.column(variable.node) for variable in formula.variables}
    instruments = design.spec.instruments(values, wider.selection, wider.n_rows)
    instruments.values[np.isinf(instruments.values)] = np.nan
    return replace(wider, spec=design.spec, instruments=instruments)


def _fit_as_published(design: Design, call: Call) -> GMMResult:
    return recast(MODEL.fit(design, call), GMMResult)


GMM = with_convention(replace(MODEL, fit=_fit_as_published), PgmmOptions, _fit_as_pgmm)
