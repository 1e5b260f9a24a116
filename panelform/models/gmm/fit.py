"""Fit dynamic GMM: choose the columns, then weight the moments once or twice."""

import numpy as np

from panelform.design import Design
from panelform.errors import ModelError, counted, warn
from panelform.estimation.endogenous_terms import hidden_endogeneity_notes
from panelform.inference.triangular import column_norms, independent_columns
from panelform.models.gmm.checks import (
    check_identified,
    check_residuals,
    holds_past_errors,
    invalid_moments,
    proliferation,
    redundancy,
)
from panelform.models.gmm.estimate import Moments, Step, efficient_root
from panelform.models.gmm.instruments import (
    Columns,
    Instruments,
    LaggedInstruments,
    check_size,
    differenced_instruments,
    plain_instruments,
)
from panelform.models.gmm.result import GMMResult
from panelform.models.gmm.sample import Sample, Terms, calendar_of, choose_sample, first_step
from panelform.models.gmm.solution import Solution
from panelform.results import Call


def fit_gmm(design: Design, call: Call) -> GMMResult:
    calendar = calendar_of(design.source)
    estimator = Estimator(
        choose_sample(design, calendar, call.options, first_step(design, calendar))
    )
    return GMMResult.build(*estimator.solve(), call)


class Estimator:
    """The steps of a fit. A weighting matrix A is held as a root K, with A = K K'."""

    lags_kind = LaggedInstruments

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.terms = Terms(sample)
        self.lagged = sample.lagged_instruments(self.lags_kind)
        n_cells = (
            len(sample.equations.rows) * len(self.terms.names) + sample.equations.operator.nnz // 2
        )
        check_size(self.lagged, sample.panel.unit.n_levels, n_cells)
        self.plain = _plain_sets(sample, self.terms)
        sets = self.plain + _lagged_sets(sample, self.lagged)
        self.instruments = Instruments(sets, sample.equations, sample.panel.time)

    def solve(self) -> tuple[Solution, tuple[str, ...]]:
        sample, terms, instruments = self.sample, self.terms, self.instruments
        operator, steps, used = sample.equations.operator, sample.options.steps, self.columns_used()
        unit, z = sample.panel.unit.take(sample.equations.rows), instruments.z
        z = z if len(used) == z.shape[1] else z[:, used]
        moments = Moments(operator @ sample.design.y, operator @ terms.values, z, unit)
        first = Step.solve(moments, self.first_root(moments))
        check_residuals(moments, first)
        first_moments = moments.by_unit(first.resid)
        root = efficient_root(first_moments, first.root)
        rank = int(instruments.independent.sum())
        notes = redundancy(instruments, sample.design.instruments.names)
        notes += proliferation(rank, root.shape[1], unit.n_levels, steps)
        notes += invalid_moments(sample)
        second = self.second_step(moments, root, first_moments)
        extra = instruments.extra_in_system[used]
        solution = Solution(sample, terms, moments, first, second, first_moments, rank, extra)
        return solution, (*map(warn, notes), *hidden_endogeneity_notes(sample.design.formula))

    def columns_used(self) -> np.ndarray:
        return np.flatnonzero(self.instruments.independent)

    def first_root(self, moments: Moments) -> np.ndarray:
        """The weights that are efficient under white noise; zero on a redundant column."""
        independent, used, terms = self.instruments.independent, self.columns_used(), self.terms
        upper = np.linalg.qr(self.instruments.upper[:, independent], mode="r")
        root = np.zeros((len(used), int(independent.sum())))
        root[independent[used]] = np.linalg.inv(upper)
        scale = column_norms(terms.values)
        check_identified(root.T @ moments.zx, terms.names, terms.endogenous, scale)
        return root

    def second_step(
        self, moments: Moments, root: np.ndarray, first_moments: np.ndarray
    ) -> Step | None:
        """With steps=1 it serves only Hansen's test, and is None if `root` has too low a rank."""
        projected = root.T @ moments.zx
        rank, n_terms = projected.shape
        if rank >= n_terms and independent_columns(projected, column_norms(projected)).all():
            return Step.solve(moments, root)
        if self.sample.options.steps == 2:
            raise ModelError(
                f"The two-step weighting matrix is singular, with rank {rank} from "
                f"{counted(moments.unit.n_levels, 'unit')}, and cannot identify "
                f"{counted(n_terms, 'coefficient')}. Use steps=1, fewer terms or more units."
            )
        return None


def _plain_sets(sample: Sample, terms: Terms) -> list[Columns]:
    """The dummies, the exogenous terms and the instruments that are not gmm() terms."""
    equations, system, excluded = sample.equations, sample.options.system, sample.design.instruments
    n_own = len(terms.names) - terms.n_dummies
    parts = [equations.transformed, equations.levels] if system else [equations.transformed]
    # The transformed dummies add no moment to those in levels.
    sets = [plain_instruments(terms.values[:, n_own:], equations, parts[-1], "")]
    plain = [(terms.names[j], terms.values[:, j]) for j in range(n_own) if not terms.endogenous[j]]
    for name, column in [*plain, *zip(excluded.names, excluded.values.T, strict=True)]:
        own = [plain_instruments(column[:, None], equations, part, name) for part in parts]
        if sample.options.transform == "fod" and holds_past_errors(sample, name, column):
            own[0] = differenced_instruments(column[:, None], equations, sample.panel, name)
        sets += own
    return sets


def _lagged_sets(sample: Sample, lagged: list[LaggedInstruments]) -> list[Columns]:
    sets = [term.for_transformed() for term in lagged]
    for term, columns in zip(lagged, sets, strict=True):
        if not len(columns.scale):
            raise term.term.span.error(
                "Too few periods for these lags: no equation has a value of any of them. The data "
                f"spans {counted(int(sample.calendar.steps[-1]) + 1, 'period')}."
            )
    return sets + [term.for_levels() for term in lagged if sample.options.system]
