"""What a two-way fixed-effects estimate of a staggered treatment is an average of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.diagnostics.checks import equation_of
from panelform.errors import DataError, ModelError, counted, listing
from panelform.inference.least_squares import least_squares
from panelform.limits import check_memory
from panelform.models.linear.equation import Equation
from panelform.panel import Factor
from panelform.results import Result
from panelform.results.plots import GUIDE_LINE, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME = "The Bacon decomposition"
_NEVER, _ALWAYS = "treated vs never treated", "later vs always treated"
_EARLIER, _LATER = "earlier vs later", "later vs earlier"
_BOTH, _WITHIN = "earlier and later", "within cohorts"
_MARKERS = {_NEVER: "^", _EARLIER: "o", _LATER: "x", _ALWAYS: "+", _BOTH: "s", _WITHIN: "D"}


@dataclass(frozen=True, eq=False, repr=False)
class BaconDecomposition:
    """A two-way estimate as a weighted mean of comparisons between two cohorts.

    Attributes
    ----------
    estimate : float
        The two-way fit's coefficient, which is the table's weighted mean.
    table : DataFrame
        A row for each comparison: its `kind`, the `treated` and the `control` cohort, its `weight`
        and its `estimate`.
    negative_share : float
        The share of the treated cells whose effect enters the estimate with a negative weight.
    negative_weight : float
        The sum of those negative weights. All the treated cells' weights sum to one.

    Examples
    --------
    >>> import panelform as pf
    >>> parts = pf.diagnostics.bacon(pf.fit("l_homicide ~ post | sid + year", "castle"))
    >>> len(parts.table), parts.negative_share
    (25, 0.0)
    """

    estimate: float
    table: pd.DataFrame
    negative_share: float
    negative_weight: float

    @property
    def by_kind(self) -> pd.DataFrame:
        """Each kind of comparison's total `weight` and mean `estimate`."""
        table = self.table.assign(estimate=self.table["weight"] * self.table["estimate"])
        sums = table.groupby("kind")[["weight", "estimate"]].sum()
        return sums.assign(estimate=sums["estimate"] / sums["weight"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each comparison's estimate against its weight.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        ax = axes(ax)
        for kind, part in self.table.groupby("kind"):
            ax.scatter(part["weight"], part["estimate"], marker=_MARKERS[str(kind)], label=kind)
        ax.axhline(0, **GUIDE_LINE)
        ax.axhline(self.estimate, color="C3", linewidth=1, label="two-way estimate")
        ax.set(xlabel="Weight", ylabel="Estimate", title="Bacon decomposition")
        ax.legend(frameon=False)
        return ax

    def __repr__(self) -> str:
        kinds = self.by_kind.rename_axis(None).to_string(float_format="{:.4f}".format)
        return (
            f"Bacon decomposition of the two-way estimate {self.estimate:.5g}\n{kinds}\n"
            f"Treated cells with a negative weight: {self.negative_share:.1%}; those weights sum "
            f"to {self.negative_weight:.3g}."
        )


def bacon(result: Result) -> BaconDecomposition:
    """Goodman-Bacon's decomposition of a two-way fit with a staggered 0/1 treatment.

    The estimate is a weighted mean of differences in differences between two cohorts. Those that
    take an already treated cohort as the control are biased if effects change over time.

    Parameters
    ----------
    result : Result
        A fit such as `y ~ d | id + t` on a balanced panel, with the treatment first. Weights must
        be constant within units. With covariates, two adopting cohorts make one comparison, and a
        last row holds the variation within cohorts.

    Returns
    -------
    BaconDecomposition
        With the comparisons in `table`, the share of negative weights, and `plot`.

    References
    ----------
    Goodman-Bacon, A. (2021). Difference-in-differences with variation in treatment timing. Journal
    of Econometrics 225, 254-277.

    de Chaisemartin, C. and D'Haultfoeuille, X. (2020). Two-way fixed effects estimators with
    heterogeneous treatment effects. American Economic Review 110, 2964-2996.

    Examples
    --------
    >>> import panelform as pf
    >>> twfe = pf.fit("l_homicide ~ post | sid + year", "castle")
    >>> pf.diagnostics.bacon(twfe).by_kind["weight"].round(3).to_dict()
    {'earlier vs later': 0.077, 'later vs earlier': 0.024, 'treated vs never treated': 0.899}
    """
    equation = equation_of(result, _NAME, ("within",), instruments=False, needs_residuals=False)
    treated, adoption = _adoption(equation)
    panel, fit = equation.panel, equation.fit
    weights = np.ones(len(treated)) if fit.weights is None else fit.weights
    # The estimate is the slope of y on what the effects and covariates leave of the treatment.
    d = fit.unweighted(least_squares(fit.x[:, 0], fit.x[:, 1:]).resid)
    y, total = fit.unweighted(fit.y), weights @ d**2
    cohort = Factor.from_codes("", adoption[panel.unit.codes])
    cell = Factor.from_codes("", cohort.codes * panel.time.n_levels + panel.time.codes)
    mean_d, mean_y = (cell.means(v, weights).reshape(cohort.n_levels, -1) for v in (d, y))
    sizes = cohort.totals(weights) / np.sqrt(weights.sum() * total)
    table = _comparisons(cohort.levels.to_numpy(), sizes, mean_d, mean_y, len(fit.coef) > 1)
    labels = np.array(["always", *panel.time.levels[1:], "never"], dtype=object)
    table = table.assign(treated=labels[table["treated"]], control=labels[table["control"]])
    within = cell.demean(d, weights)
    if (left := weights @ within**2) > 1e-14 * total:
        table.loc[len(table)] = [_WITHIN, None, None, left / total, weights * within @ y / left]
    cells = (weights * d / total)[treated]
    negative = cells < -1e-10 * cells.max()
    return BaconDecomposition(
        float(fit.coef[0]), table, float(negative.mean()), float(cells[negative].sum())
    )


def _comparisons(
    starts: np.ndarray, sizes: np.ndarray, d: np.ndarray, y: np.ndarray, has_covariates: bool
) -> pd.DataFrame:
    """`d` and `y` are cohorts by periods, net of the effects. Cohorts are named by their `starts`.

    A pair's weight is the product of its `sizes` and the variance of the gap in d between them.
    """
    n_periods = y.shape[1]
    what = f"{_NAME} of {counted(len(starts), 'cohort')}"
    check_memory(30.0 * len(starts) ** 2, what, "Use coarser periods.")
    one, other = np.triu_indices(len(starts), 1)
    early, late, size = starts[one], starts[other], sizes[one] * sizes[other]

    def mean_product_of_gaps(values: np.ndarray) -> np.ndarray:
        p = d @ values.T / n_periods
        return p[one, one] + p[other, other] - p[one, other] - p[other, one]

    def part(rows: np.ndarray, kind: Any, *columns: np.ndarray) -> pd.DataFrame:
        named = dict(zip(("treated", "control", "weight", "estimate"), columns, strict=True))
        return pd.DataFrame({"kind": kind, **named})[rows]

    is_whole = has_covariates | (early == 0) | (late == n_periods)
    variance = mean_product_of_gaps(d)
    varies = variance > 1e-14  # which always against never treated does not
    kind = np.select([late == n_periods, early == 0], [_NEVER, _ALWAYS], _BOTH)
    roles = np.where(kind == _ALWAYS, [late, early], [early, late])
    slope = mean_product_of_gaps(y) / np.where(varies, variance, 1.0)

    # Two adopting cohorts make two comparisons, from their gap before, between and after adoptions.
    sums = np.pad(y.cumsum(axis=1), [(0, 0), (1, 0)])
    edges = np.array([0 * early, early, late, np.full_like(late, n_periods)])
    gaps = np.diff(sums[one, edges] - sums[other, edges], axis=0)
    before, between, after = gaps / np.maximum(np.diff(edges, axis=0), 1)
    share = size * (late - early) / n_periods**2
    parts = [
        part(is_whole & varies, kind, *roles, size * variance, slope),
        part(~is_whole, _EARLIER, early, late, share * early, between - before),
        part(~is_whole, _LATER, late, early, share * (n_periods - late), between - after),
    ]
    return pd.concat(parts, ignore_index=True)


def _adoption(equation: Equation) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are treated, and each unit's number of untreated periods."""
    design, panel = equation.levels, equation.panel
    terms, weights = design.regressors.without_intercept(), design.weights
    if {effect.name for effect in design.effects} != {design.unit.name, design.time.name}:
        raise ModelError(
            f"{_NAME} needs a fit with unit and period effects and no others, as in y ~ d | "
            f"{panel.unit.name} + {panel.time.name}; received {design.formula.text}."
        )
    if not terms.n_columns or equation.names[:1] != [terms.names[0]]:
        raise ModelError(f"{_NAME} needs the treatment as the fit's first term, with an estimate.")
    name, treated = terms.names[0], terms.values[:, 0] == 1
    if not (treated | (terms.values[:, 0] == 0)).all():
        raise DataError(f"{_NAME} needs a 0/1 treatment as its first term; {name} is not one.")
    if not panel.is_balanced:
        short = panel.unit.levels[panel.unit.counts < panel.time.n_levels]
        raise DataError(
            f"{_NAME} adds up on a balanced panel only, and periods are missing in "
            f"{counted(len(short), 'unit')}: {listing(short)}. Keep complete units with subset=, "
            'or compare the estimate with that of model="did", which allows holes.'
        )
    adoption = panel.unit.sums(~treated).astype(int)
    if (off := treated != (panel.time.codes >= adoption[panel.unit.codes])).any():
        units = panel.unit.levels[np.unique(panel.unit.codes[off])]
        raise DataError(
            f"{_NAME} needs an absorbing treatment, but {name} returns to 0 for {listing(units)}."
        )
    if weights is not None and (
        (equation.absorber and equation.absorber.weights is None)
        or not np.allclose(weights, panel.unit.first(weights)[panel.unit.codes], 1e-9, 0)
    ):
        raise ModelError(
            f"{_NAME} needs weighted least squares, with weights that are constant within each "
            f"{panel.unit.name}. Weight by each unit's mean."
        )
    return treated, adoption
