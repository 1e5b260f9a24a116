"""Mean group (Pesaran and Smith 1995) and common correlated effects (Pesaran 2006)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.errors import DataError, ModelError, listing
from panelform.estimation.large_sample import normal_covariance
from panelform.estimation.refusals import rounding_factors
from panelform.inference.covariance import Covariance
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.heterogeneous.common import period_means, without_effects
from panelform.models.heterogeneous.options import CCEOptions, MeanGroupOptions
from panelform.models.heterogeneous.plan import plan_mean_group
from panelform.models.heterogeneous.result import MeanGroupResult, SeparateResult
from panelform.models.heterogeneous.units import HIDDEN, SHOWN, SLOPE, Column, UnitFits, fit_units
from panelform.panel import Absorber, Panel
from panelform.results import Call

_SPREAD = "from the spread of the units' estimates"


class Steps:
    """The choices that implementations make differently."""

    separates_levels = True  # whether period effects are told apart from the units' own levels

    def dates(self, panel: Panel) -> np.ndarray:
        """What a trend follows, for the rows in order."""
        return np.arange(len(panel.order)) if panel.by_row else panel.position[panel.order]

    def shows_intercept(self, design: Design) -> bool:
        return design.regressors.has_intercept

    def mean_names(self, outcome: str, terms: Sequence[str]) -> list[str]:
        return [f"mean({name})" for name in (outcome, *terms)]

    def keeps_singular_units(self, options: CCEOptions) -> bool:
        return options.pooled

    def pooled_covariance(self, units: UnitFits, pooled: LeastSquares) -> Covariance:
        identified = np.asarray(units.fits.usable[:, units.places(SLOPE)].all(axis=1))
        return pesaran_covariance(units, pooled, identified)


_TEXTBOOK = Steps()


def fit_mean_group(design: Design, call: Call, steps: Steps = _TEXTBOOK) -> MeanGroupResult:
    options: MeanGroupOptions = call.options
    by_time = options.effect == "time"
    group = design.time if by_time else design.unit
    block, y = design.regressors.without_intercept(), design.y
    has_intercept = design.formula.intercept or group in design.effects
    values, sizes = block.values, np.zeros(block.n_columns)
    trend = _trend(design, steps) if options.trend else None
    if others := [effect for effect in design.effects if effect is not group]:
        both = np.column_stack([y, values])
        if has_intercept and steps.separates_levels:
            both = without_effects(both, others, group, trend)
        else:
            both = Absorber(others).residualize(both)
        sizes = np.sqrt(np.mean(values**2, axis=0)) * rounding_factors(values)
        y, values = both[:, 0], both[:, 1:]
    role = SHOWN if steps.shows_intercept(design) else HIDDEN
    columns = [Column(INTERCEPT, np.ones(design.n_rows), role)] if has_intercept else []
    columns += [] if trend is None else [Column("trend", trend, SHOWN)]
    slopes = zip(block.names, values.T, sizes, strict=True)
    columns += [Column(name, column, SLOPE, size) for name, column, size in slopes]
    units = fit_units(design, y, columns, by_time)
    result = _averaged(units, call, plan_mean_group(design.formula, call).title)
    return result if options.report == "mean" else SeparateResult(**vars(result), mean_group=result)


def fit_cce(design: Design, call: Call, steps: Steps = _TEXTBOOK) -> MeanGroupResult:
    options: CCEOptions = call.options
    if design.other_effects:
        raise ModelError(
            f"The cce model cannot absorb {listing(e.name for e in design.other_effects)}: its "
            "period means already stand in for common shocks, period effects among them. Leave "
            "only the unit after the bar, or use model='mean_group'."
        )
    if design.unit.n_levels < 3:
        raise DataError(
            f"The period means need many units, and at least 3; the fit has {design.unit.n_levels}."
        )
    has_intercept = design.formula.intercept or bool(design.effects)
    block = design.regressors.without_intercept()
    role = SHOWN if options.report == "all" else HIDDEN
    trend = _trend(design, steps) if options.trend else None
    columns = [Column(INTERCEPT, np.ones(design.n_rows), role)] if has_intercept else []
    columns += [] if trend is None else [Column("trend", trend, role)]
    columns += _mean_columns(design, has_intercept, trend, role, steps)
    columns += [Column(name, x, SLOPE) for name, x in zip(block.names, block.values.T, strict=True)]
    units = fit_units(design, design.y, columns, keep_singular=steps.keeps_singular_units(options))
    result = _averaged(units, call, options.title)
    if options.report == "all":
        return result
    defactored = _defactored(units)
    if options.pooled:
        result = replace(
            result,
            coefficients=defactored.coef,
            covariance=steps.pooled_covariance(units, defactored),
            residuals=defactored.resid,
            residual_df=units.fits.df_resid.sum()
            + units.fits.usable[:, units.places(SLOPE)].sum()
            - len(result.names),
        )
    result = replace(result, defactored=defactored, from_spread=result.covariance)
    return replace(result, covariance=result._covariance(call.vcov, call.ssc))


def _trend(design: Design, steps: Steps) -> np.ndarray:
    """It starts at 1 in each unit."""
    if "trend" in design.regressors.names:
        raise ModelError("The formula has a term called trend. Rename it, or leave trend= out.")
    panel = design.panel
    units, dates = panel.unit.codes[panel.order], steps.dates(panel)
    trend = np.empty(len(units))
    trend[panel.order] = 1 + dates - dates[np.searchsorted(units, units)]
    return trend


def _mean_columns(
    design: Design, has_intercept: bool, trend: np.ndarray | None, role: str, steps: Steps
) -> list[Column]:
    """The period means of the outcome and the terms."""
    block, time = design.regressors.without_intercept(), design.time
    if has_intercept:
        spread = column_norms(design.unit.demean(block.values))
        block = block.select(spread > RANK_TOLERANCE * column_norms(block.values))
    values = np.column_stack([design.y, block.values])
    if has_intercept and steps.separates_levels:
        means = period_means(values, time, design.unit, trend)
    else:
        means = time.means(values)[time.codes]
    names = steps.mean_names(design.formula.outcome.name, block.names)
    sizes = np.sqrt(np.mean(values**2, axis=0))
    return [Column(name, means[:, j], role, sizes[j]) for j, name in enumerate(names)]


def _averaged(units: UnitFits, call: Call, title: str) -> MeanGroupResult:
    """Reported in the order: intercept, the formula's terms, period means, trend."""
    columns, fits = units.columns, units.fits

    def rank(j: int) -> int:
        return 1 if columns[j].role == SLOPE else {INTERCEPT: 0, "trend": 3}.get(columns[j].name, 2)

    shown = sorted(units.places(SLOPE, SHOWN), key=rank)
    coef = fits.coef[:, shown]
    matrix = np.atleast_2d(np.cov(coef.T)) / len(coef)
    return MeanGroupResult(
        call=call,
        design=units.design,
        title=title,
        names=tuple(columns[j].name for j in shown),
        coefficients=coef.mean(axis=0),
        covariance=normal_covariance(matrix, _SPREAD),
        residuals=fits.resid,
        residual_df=int(fits.df_resid.sum()),
        removed_terms=units.dropped,
        remarks=units.notes,
        fits=fits,
        shown=shown,
    )


def _defactored(units: UnitFits) -> LeastSquares:
    """Pooled least squares, once each unit's other columns are projected out."""
    fits, slopes = units.fits, units.places(SLOPE)
    codes, basis = fits.group.codes, fits.basis[:, slopes]
    x = np.column_stack([(basis * fits.upper[:, slopes, j][codes]).sum(axis=1) for j in slopes])
    return least_squares(fits.resid + (basis * fits.loadings[:, slopes][codes]).sum(axis=1), x)


def pesaran_covariance(units: UnitFits, pooled: LeastSquares, identified: np.ndarray) -> Covariance:
    """Pesaran's (2006) nonparametric estimator, from X_i'M X_i (b_i - b_MG).

    b_MG is the mean over the `identified` units.
    """
    fits, slopes = units.fits, units.places(SLOPE)
    group = fits.group
    if identified.sum() < 2:
        raise ModelError(
            "Fewer than 2 units can identify every slope, so the pooled estimator's variance "
            "cannot be measured. Drop the terms that are constant in most units."
        )
    mean = fits.coef[identified][:, slopes].mean(axis=0)
    influence = group.sums(pooled.x, pooled.y - pooled.x @ mean) @ pooled.bread
    matrix = influence.T @ influence * group.n_levels / (group.n_levels - 1)
    return normal_covariance(matrix, _SPREAD)
