"""Each package's small-sample factors, degrees of freedom and default lags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from panelform.panel import Factor


@dataclass(frozen=True)
class Convention:
    """What `ssc` does with `n` rows, `k` coefficients and `effects` of rank `absorbed`.

    `model` is "ols", "random", "iv" or "pooled_iv": some packages treat all but the first as
    large-sample methods. "likelihood" has the factors of "ols", and normal tests.
    """

    ssc: str
    model: str
    n: int
    k: int
    absorbed: int = 0
    effects: tuple[Factor, ...] = ()
    n_spent: int = 0  # the part of `absorbed` that is not the effects' own
    n_lost: int = 0  # rows lost to differencing, which plm goes on counting

    @property
    def rules(self) -> str:
        """linearmodels' IV2SLS and Stata's ivregress make no correction by default."""
        uncorrected = {"linearmodels": ("iv", "pooled_iv"), "stata": ("pooled_iv",)}
        return "none" if self.model in uncorrected.get(self.ssc, ()) else self.ssc

    @property
    def df_resid(self) -> int:
        return self.n - self.k - self.absorbed

    @property
    def effects_have_leverage(self) -> bool:
        """Whether HC2 and HC3 count the effects as regressors."""
        return self.ssc != "plm"

    @property
    def lags_span_holes(self) -> bool:
        """Whether lags step along the observed periods, whatever `periods=` says."""
        return self.ssc == "plm"

    @property
    def large_sample_tests(self) -> bool:
        """Whether bootstrap and Beck-Katz errors come with normal tests."""
        return self.ssc == "stata"

    @property
    def repairs_indefinite(self) -> bool:
        return self.ssc not in ("plm", "linearmodels")

    def beck_katz_factor(self) -> float:
        return 1.0 if self.rules in ("plm", "stata") else self.robust_factor()

    def classical_divisor(self) -> int:
        return self.n if self.rules == "none" else self.df_resid

    def robust_factor(self) -> float:
        """HC1's."""
        if self.rules == "plm":
            return self.n / (self.n + self.n_lost - self.k)
        return self.n / self.classical_divisor()

    def cluster_factor(self, clusters: Sequence[Factor]) -> float:
        """The factor for the parameters; `group_factor` is that for the number of clusters."""
        if self.rules in ("plm", "none"):
            return 1.0
        if self.rules == "linearmodels":
            alone = len(self.effects) == 1 and all(map(self.effects[0].is_nested_in, clusters))
            return self.n / (self.n - self.k if alone else self.df_resid)
        # An effect nested in the clusters counts once, and no other redundancy is looked for.
        # Varying slopes always count in full.
        plain = [effect for effect in self.effects if getattr(effect, "slope", None) is None]
        crossing = [e for e in plain if not any(e.is_nested_in(group) for group in clusters)]
        counted = 1 + sum(effect.n_levels - 1 for effect in crossing) if plain else 0
        counted += sum(effect.n_levels for effect in self.effects if effect not in plain)
        beyond = self.absorbed - self.n_spent - sum(effect.n_levels for effect in self.effects)
        free = self.n - self.k - self.n_spent - counted - max(beyond, 0)
        return (self.n - 1) / (free if free > 0 else self.df_resid)

    def group_factor(self, n_groups: int, fewest: int) -> float:
        """For a term with `n_groups` clusters, where the coarsest dimension has `fewest`."""
        size = {"fixest": fewest, "stata": n_groups}.get(self.rules)
        return 1.0 if size is None else size / (size - 1)

    def serial_factor(self, n_periods: int, across_units: bool) -> float:
        """Driscoll-Kraay's when `across_units`, else Newey-West's."""
        if self.by_periods(across_units):
            return (self.n - 1) / self.df_resid * n_periods / (n_periods - 1)
        return 1.0 if self.rules in ("plm", "none") else self.n / self.df_resid

    def by_periods(self, across_units: bool) -> bool:
        """Whether a covariance over time treats the periods as its clusters."""
        return self.rules == "fixest" or (self.rules == "stata" and across_units)

    def default_lags(self, n_periods: int, longest: int) -> int:
        """For a fit over `n_periods`, in which the `longest` unit has that many rows."""
        if self.ssc in ("linearmodels", "stata"):
            return min(int(4 * (n_periods / 100) ** (2 / 9)), n_periods - 1)
        return int((longest + bool(self.n_lost) if self.ssc == "plm" else n_periods) ** 0.25)

    def spatial_factor(self) -> float:
        """Conley's."""
        return 1.0 if self.rules in ("plm", "none") else self.n / self.df_resid

    def df(self, n_groups: int | None = None) -> int | None:
        """The degrees of freedom of t tests, or None for normal ones."""
        if self.model == "likelihood":
            return None
        if self.rules == "none" or (self.rules in ("plm", "stata") and self.model != "ols"):
            return None
        if n_groups is not None and self.rules in ("fixest", "stata"):
            return n_groups - 1
        return self.df_resid
