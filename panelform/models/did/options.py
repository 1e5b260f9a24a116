"""The keyword arguments of staggered difference in differences."""

from __future__ import annotations

from dataclasses import dataclass

from panelform.errors import ModelError, check_choice, check_count

METHODS = {
    "imputation": "imputation (Borusyak, Jaravel and Spiess)",
    "callaway_santanna": "Callaway and Sant'Anna",
    "sun_abraham": "Sun and Abraham",
}
# Callaway and Sant'Anna's own options. The first value of each is its default.
_COMPARISONS = {
    "control_group": ("never_treated", "not_yet_treated"),
    "estimation_method": ("dr", "reg", "ipw"),
    "base_period": ("varying", "universal"),
}


@dataclass(frozen=True)
class DidOptions:
    """The options of staggered difference in differences, `model="did"`.

    Parameters
    ----------
    method : {"imputation", "callaway_santanna", "sun_abraham"}, default "imputation"
        Predict the treated cells from all untreated ones; compare each cohort's change since the
        period before adoption with the controls'; or regress on a dummy for each cohort and period.
    anticipation : int, default 0
        The periods before adoption in which units may already react. They serve as no comparison,
        and are not in the ATT; `event_study(pre=)` shows them.
    control_group : {"never_treated", "not_yet_treated"}, optional
        The comparison units, by default the never treated. This option and the next two are for
        Callaway and Sant'Anna's method only.
    estimation_method : {"dr", "reg", "ipw"}, optional
        How covariates enter: doubly robust (the default), by outcome regression, or by weighting
        on the propensity score.
    base_period : {"varying", "universal"}, optional
        Whether an effect before adoption is measured from the previous period (the default), or
        from the same period as the effects after it, as Sun and Abraham's are.

    References
    ----------
    Borusyak, Jaravel and Spiess (2024). Revisiting event-study designs: robust and efficient
    estimation. Review of Economic Studies 91.

    Callaway and Sant'Anna (2021). Difference-in-differences with multiple time periods. Journal of
    Econometrics 225.

    Sun and Abraham (2021). Estimating dynamic treatment effects in event studies with
    heterogeneous treatment effects. Journal of Econometrics 225.
    """

    method: str = "imputation"
    anticipation: int = 0
    control_group: str | None = None
    estimation_method: str | None = None
    base_period: str | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, tuple(METHODS))
        check_count("anticipation", self.anticipation, 0)
        for name, choices in _COMPARISONS.items():
            value = getattr(self, name)
            if self.method == "callaway_santanna":
                object.__setattr__(self, name, choices[0] if value is None else value)
                check_choice(name, getattr(self, name), choices)
            elif value is not None:
                raise ModelError(
                    f'{name}= belongs to method="callaway_santanna", and {self.method!r} has no '
                    "such choice. Pass that method, or leave it out."
                )
