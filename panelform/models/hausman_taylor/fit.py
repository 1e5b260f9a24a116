"""Hausman and Taylor's three steps: within, between, and instrumented GLS."""

from collections.abc import Callable

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.errors import DataError, ModelError, counted, listing
from panelform.estimation.dummies import effect_dummies
from panelform.estimation.endogenous_terms import hidden_endogeneity_notes
from panelform.estimation.lagged_outcome import strict_exogeneity_notes
from panelform.estimation.refusals import collinear_reason, report_dropped, rounding_factors
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.hausman_taylor.options import TITLES, HausmanTaylorOptions
from panelform.models.hausman_taylor.plan import unit_effect_is_random
from panelform.models.hausman_taylor.result import HausmanTaylorResult, covariance_of
from panelform.results import Call


class Columns:
    """`n_hidden` dummies, the formula's terms up to `n_terms`, then the excluded instruments.

    Terms that are collinear in levels are `dropped`. An `endogenous` column is correlated with the
    error, an `uncorrelated` one with neither it nor the unit effect, and a `varying` one changes
    within units.
    """

    def __init__(self, design: Design, options: HausmanTaylorOptions) -> None:
        hidden, labels = effect_dummies(design.effects, design.n_rows)
        if design.effects:
            hidden, labels = np.column_stack([np.ones(design.n_rows), hidden]), [INTERCEPT, *labels]
        block, excluded = design.regressors, design.instruments
        x, labels = np.column_stack([hidden, block.values]), [*labels, *block.names]
        kept, n_dummies = least_squares(design.y, x).kept, hidden.shape[1]
        own = [j - n_dummies for j in kept if j >= n_dummies]
        reason = collinear_reason(n_dummies > 0)
        self.dropped = {name: reason for j, name in enumerate(block.names) if j not in own}
        report_dropped(self.dropped, len(own))
        block, self.n_hidden, self.n_terms = block.select(own), len(kept) - len(own), len(kept)
        self.values = np.column_stack([x[:, kept], excluded.values])
        self.x, self.scale = self.values[:, : self.n_terms], column_norms(self.values)
        self.scale[self.n_hidden :] *= rounding_factors(self.values[:, self.n_hidden :])
        self.names = np.array([*(labels[j] for j in kept), *excluded.names], dtype=object)
        self.endogenous = np.pad(block.endogenous, (self.n_hidden, excluded.n_columns))
        listed = {term.name for term in options.correlated_terms(design.formula)}
        correlated = [term in listed for term in block.terms + excluded.terms]
        self.uncorrelated = ~self.endogenous & ~np.pad(correlated, (self.n_hidden, 0))
        self.varying = column_norms(design.unit.demean(self.values)) > RANK_TOLERANCE * self.scale


# The variances of the error and of the unit effect, each unit's number of periods, and any notes.
Components = tuple[float, float, np.ndarray, tuple[str, ...]]


def fit_hausman_taylor(
    design: Design, call: Call, components: Callable[[Design, Columns], Components] | None = None
) -> HausmanTaylorResult:
    """`components` takes the place of `_components`."""
    options: HausmanTaylorOptions = call.options
    if design.unit in design.effects:
        raise unit_effect_is_random()
    unit, columns = design.unit, Columns(design, options)
    if design.n_rows - unit.n_levels <= columns.varying[: columns.n_terms].sum():
        raise DataError(
            f"Too few periods: {counted(design.n_rows, 'row')} of {counted(unit.n_levels, 'unit')} "
            "leave no variation within units to estimate the error's variance."
        )
    idiosyncratic, of_effect, sizes, notes = (components or _components)(design, columns)
    thetas = 1 - (1 + sizes * of_effect / idiosyncratic) ** -0.5

    def quasi_demeaned(values: np.ndarray) -> np.ndarray:
        return values - (unit.means(values).T * thetas).T[unit.codes]

    if options.iv_method == "g2sls":
        z = quasi_demeaned(columns.values[:, ~columns.endogenous])
        scale = columns.scale[~columns.endogenous]
    else:
        z, scale = _instruments(design, columns, options.iv_method)
    scale = np.concatenate([columns.scale[: columns.n_terms], scale])
    fit = _two_stage(quasi_demeaned(design.y), quasi_demeaned(columns.x), z, scale, columns)
    if fit.dropped:
        raise _not_identified(columns)
    names = tuple(columns.names[columns.n_hidden : columns.n_terms])
    return HausmanTaylorResult(
        call=call,
        design=design,
        title=TITLES[options.iv_method],
        names=names,
        coefficients=fit.coef[columns.n_hidden :],
        covariance=covariance_of(fit, names, design, call),
        residuals=design.y - columns.x @ fit.coef,
        residual_df=design.n_rows - columns.n_terms,
        removed_terms=columns.dropped,
        remarks=notes + strict_exogeneity_notes(design) + hidden_endogeneity_notes(design.formula),
        fit=fit,
        variances=(idiosyncratic, float(of_effect)),
        thetas=thetas,
        roles=_roles(columns),
    )


def _components(design: Design, columns: Columns) -> Components:
    idiosyncratic, between = variances(design, columns)
    sizes = design.unit.counts
    if between > idiosyncratic:
        return idiosyncratic, (between - idiosyncratic) / sizes.mean(), sizes, ()
    note = "The estimated variance of the unit effect was not positive, and is set to zero."
    return idiosyncratic, 0.0, sizes, (note,)


def variances(design: Design, columns: Columns, centred: bool = False) -> tuple[float, float]:
    """The error's variance, and the between one: that plus T times the unit effect's.

    `centred` takes the unit effects about their mean, as an intercept does in any case.
    """
    unit, k = design.unit, columns.n_terms
    demeaned = unit.demean(columns.values)
    within = least_squares(
        unit.demean(design.y),
        demeaned[:, :k],
        endogenous=np.flatnonzero(columns.endogenous).tolist(),
        instruments=demeaned[:, k:],
        scale=columns.scale,
        names=list(columns.names),
    )
    if within.ssr <= RANK_TOLERANCE**2 * (design.y @ design.y):
        raise DataError(
            "The terms and the unit effects explain the outcome exactly, so the error has no "
            "variance to weight by. Use a within fit."
        )
    means = unit.means(columns.x)[unit.codes]
    effects = unit.means(design.y)[unit.codes] - means[:, within.kept] @ within.coef
    if centred:
        effects -= effects.mean()
    if rest := list(within.dropped):
        # A term such as age, beside period effects, is constant within units once they are removed.
        mix = np.linalg.lstsq(within.basis(), demeaned[:, rest], rcond=None)[0]
        constants = means[:, rest] - means[:, within.kept] @ within.root @ mix
        scale = np.concatenate([columns.scale[rest], columns.scale[columns.uncorrelated]])
        z = columns.values[:, columns.uncorrelated]
        effects = _two_stage(effects, constants, z, scale, columns).resid
    return within.ssr / (design.n_rows - unit.n_levels), float(effects @ effects) / unit.n_levels


def _instruments(design: Design, columns: Columns, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Every exogenous column's within part, and the uncorrelated ones' unit means.

    Amemiya and MaCurdy add the uncorrelated columns' within part in each period, and Breusch,
    Mizon and Schmidt that of the correlated ones too.
    """
    unit, scale = design.unit, columns.scale
    means = unit.means(columns.values)[unit.codes]
    within = columns.values - means
    varying = columns.varying & ~columns.endogenous
    blocks = [within[:, varying], means[:, columns.uncorrelated]]
    scales = [scale[varying], scale[columns.uncorrelated]]
    if method != "ht":
        time, by_period = design.time, varying & (columns.uncorrelated | (method == "bms"))
        by_period[: columns.n_hidden] = False
        n_added = int(by_period.sum()) * (time.n_levels - 1)
        if unit.cross(time).n_levels < design.n_rows or n_added >= unit.n_levels:
            raise DataError(
                f"iv_method={method!r} adds {counted(n_added, 'instrument')}, and needs more units "
                f"than that, with one row a period; there are {unit.n_levels:,}. Use 'ht'."
            )
        wide = np.zeros((unit.n_levels, time.n_levels, int(by_period.sum())))
        # Net of the listed effects, which on an unbalanced panel would else enter the instruments.
        dummies, own = within[:, : columns.n_hidden], within[:, by_period]
        wide[unit.codes, time.codes] = own - dummies @ np.linalg.lstsq(dummies, own, 1e-10)[0]
        blocks.append(wide[:, 1:].reshape(unit.n_levels, -1)[unit.codes])  # they sum to zero
        scales.append(np.tile(scale[by_period], time.n_levels - 1))
    return np.column_stack(blocks), np.concatenate(scales)


def _two_stage(
    y: np.ndarray, x: np.ndarray, z: np.ndarray, scale: np.ndarray, columns: Columns
) -> LeastSquares:
    try:
        return least_squares(y, x, endogenous=range(x.shape[1]), instruments=z, scale=scale)
    except ModelError:
        raise _not_identified(columns) from None


def _not_identified(columns: Columns) -> ModelError:
    is_term = np.arange(len(columns.names)) < columns.n_terms
    is_own = np.arange(len(columns.names)) >= columns.n_hidden
    wanting = columns.names[is_term & ~columns.uncorrelated & ~columns.varying]
    offered = columns.names[is_own & columns.uncorrelated & (columns.varying | ~is_term)]
    return ModelError(
        f"{listing(wanting) or 'A correlated term'} is not identified. Each correlated term that "
        "is constant within units needs an uncorrelated time-varying term whose unit means predict "
        f"it; the formula has {listing(offered) or 'none'}. List fewer terms in correlated=, or "
        "add such a term."
    )


def _roles(columns: Columns) -> dict[str, list[str]]:
    roles: dict[str, list[str]] = {}
    for j in range(columns.n_hidden, columns.n_terms):
        kind = "uncorrelated" if columns.uncorrelated[j] else "correlated"
        role = "Time-varying" if columns.varying[j] else "Time-invariant"
        role += f", {'endogenous' if columns.endogenous[j] else kind}"
        if columns.names[j] != INTERCEPT:
            roles.setdefault(role, []).append(columns.names[j])
    return dict(sorted(roles.items(), reverse=True))
