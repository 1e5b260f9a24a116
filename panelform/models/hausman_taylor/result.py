"""The result of a Hausman-Taylor fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import ModelError, PanelformError
from panelform.estimation.large_sample import independence_note, one_line
from panelform.estimation.prediction import index_of_terms, predict_from_terms
from panelform.inference.covariance import Covariance
from panelform.inference.instruments import overidentifying_fit
from panelform.inference.least_squares import LeastSquares
from panelform.inference.sandwich import Sandwich
from panelform.inference.vcov import Classical, Cluster, Grouped, Vcov
from panelform.inference.wald import wald_statistic
from panelform.results import Call, HypothesisTest, Result
from panelform.results.hypothesis import chi2_test
from panelform.results.single_index import SingleIndex
from panelform.results.summary import number


def covariance_of(
    fit: LeastSquares, names: Sequence[str], design: Design, call: Call
) -> Covariance:
    vcov = call.vcov
    clusters = [design.factor(name) for name in vcov.columns]
    rule = Sandwich(
        vcov,
        call.ssc,
        clusters=clusters or ([design.unit] if isinstance(vcov, Grouped) else []),
        panel=design.panel if vcov.index == "order" else None,
        model="iv",
        seed=call.seed,
        n_jobs=call.n_jobs,
        progress=call.progress,
    )
    return rule.checked(fit, names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HausmanTaylorResult(Result):
    """A Hausman-Taylor fit. Its residuals are y - Xb, so they include the unit effect.

    References
    ----------
    Hausman, J. A. and Taylor, W. E. (1981). Panel data and unobservable individual effects.
    *Econometrica* 49, 1377-1398.

    Examples
    --------
    >>> import panelform as pf
    >>> formula = "lwage ~ exp + bluecol + south + ed | re"
    >>> result = pf.fit(formula, "wages", "hausman_taylor", correlated=["exp", "ed"])
    >>> result.sargan().df
    1
    """

    fit: LeastSquares  # of the quasi-demeaned columns
    variances: tuple[float, float]
    thetas: np.ndarray
    roles: Mapping[str, list[str]]

    @property
    def variance_components(self) -> pd.Series:
        """The idiosyncratic variance, then the unit effect's under its column's name."""
        return pd.Series(self.variances, ["idiosyncratic", self.design.unit.name], name="variance")

    @property
    def theta(self) -> pd.Series:
        """The share of its mean that each unit loses."""
        unit = self.design.unit
        return pd.Series(self.thetas, unit.levels.rename(unit.name), name="theta", copy=True)

    @property
    def transformed_resid(self) -> pd.Series:
        """The residuals of the quasi-demeaned regression."""
        return self.design.series(self.fit.resid, "resid")

    @property
    def ssr(self) -> float:
        """The sum of squared residuals of the quasi-demeaned regression."""
        return self.fit.ssr

    def sargan(self) -> HypothesisTest:
        """The overidentification test under classical errors."""
        return self._overidentification("Sargan", Sandwich(Classical(), "none"))

    def hansen(self) -> HypothesisTest:
        """The overidentification test that is robust to any correlation within units."""
        test = self._overidentification("Hansen", Sandwich(Cluster(), "none", [self.design.unit]))
        return replace(test, notes=independence_note(self.call.vcov, self.design))

    def predict(self, new: Any = None) -> pd.Series:
        """The prediction without the unit effect, for the rows of `new` or of the fit."""
        return predict_from_terms(self, new)

    def _overidentification(self, author: str, rule: Sandwich) -> HypothesisTest:
        if self.fit.instruments.shape[1] == len(self.fit.coef):
            raise ModelError(
                "The equation is exactly identified, so there is no overidentifying restriction "
                "to test; its time-varying terms have their within estimates."
            )
        spare = overidentifying_fit(self.fit)
        return chi2_test(
            f"{author} test of overidentifying restrictions",
            wald_statistic(spare.coef, rule(spare).matrix),
            len(spare.coef),
            null="the terms not listed as correlated are uncorrelated with the unit effect.",
            rejection="more terms belong in correlated=.",
        )

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        return covariance_of(self.fit, self.names, self.design, self.call.with_vcov(vcov, ssc))

    def _single_index(self) -> SingleIndex:
        return index_of_terms(self.design, removes_unit=False)

    def _facts(self) -> list[tuple[str, str]]:
        low, high = self.thetas.min(), self.thetas.max()
        error, effect = map(number, self.variances)
        facts = [
            ("Variances", f"idiosyncratic {error}, {self.design.unit.name} {effect}"),
            ("Theta", number(low) + (f" to {number(high)}" if high > low else "")),
        ]
        with suppress(PanelformError):
            classical = isinstance(self.call.vcov, Classical)
            label, test = ("Sargan", self.sargan) if classical else ("Hansen J", self.hansen)
            facts.append((label, one_line(test())))
        return facts

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        lines = (f"{role}: {', '.join(names)}" for role, names in self.roles.items())
        return [("Terms, by their relation to the unit effect", "\n".join(lines))]
