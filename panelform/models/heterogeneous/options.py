"""The options of the heterogeneous-slope models."""

from dataclasses import dataclass

from panelform.errors import ModelError, check_choice
from panelform.estimation.refusals import check_flags


@dataclass(frozen=True)
class SwamyOptions:
    """The options of `model="swamy"`.

    Parameters
    ----------
    effect : {"individual", "time"}, default "individual"
        Whether each unit or each period has a regression of its own.
    """

    effect: str = "individual"

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time"))


@dataclass(frozen=True)
class MeanGroupOptions:
    """The options of `model="mean_group"`.

    Parameters
    ----------
    effect : {"individual", "time"}, default "individual"
        Whether each unit or each period has a regression of its own.
    trend : bool, default False
        Whether each unit has a linear trend, which follows the calendar across holes.
    report : {"mean", "separate"}, default "mean"
        "separate" makes `params`, `bse` and the like tables with a row for each unit. The summary
        and Wald tests stay those of the mean.
    """

    effect: str = "individual"
    trend: bool = False
    report: str = "mean"

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time"))
        check_choice("report", self.report, ("mean", "separate"))
        check_flags(self, "trend")
        if self.trend and self.effect == "time":
            raise ModelError("A regression for each period has no trend. Leave trend= out.")


@dataclass(frozen=True)
class CCEOptions:
    """The options of `model="cce"`.

    Parameters
    ----------
    pooled : bool, default False
        Whether to fit one slope for all units, once each unit's period means are projected out,
        instead of averaging their own. It keeps units that cannot estimate every slope, and also
        takes `vcov="cluster"`.
    trend : bool, default False
        Whether each unit has a linear trend, which follows the calendar across holes.
    report : {"slopes", "all"}, default "slopes"
        "all" adds the intercept, the period means and the trend.
    """

    pooled: bool = False
    trend: bool = False
    report: str = "slopes"

    def __post_init__(self) -> None:
        check_choice("report", self.report, ("slopes", "all"))
        check_flags(self, "pooled", "trend")
        if self.pooled and self.report == "all":
            raise ModelError("A pooled fit has only its slopes to report. Leave report= out.")

    @property
    def title(self) -> str:
        return f"Common correlated effects, {'pooled' if self.pooled else 'mean group'}"
