"""The options of dynamic GMM."""

from dataclasses import dataclass

from panelform.errors import ModelError, check_choice, check_count
from panelform.estimation.refusals import check_flags, check_vcov
from panelform.inference.vcov import Classical, Vcov


@dataclass(frozen=True)
class GMMOptions:
    """The options of `model="gmm"`.

    Parameters
    ----------
    steps : {1, 2}, default 1
        With 2, the moments are weighted by the inverse of their covariance at the first step.
    system : bool, default False
        Whether to add the equations in levels (Blundell and Bond 1998).
    transform : {"fd", "fod"}, default "fd"
        First differences, or forward orthogonal deviations, which lose fewer rows to holes. The
        same `gmm()` lags are valid under both.
    lost_periods : int, optional
        How many of the first periods have no differenced equation. By default, those before any
        `gmm()` lag exists.
    """

    steps: int = 1
    system: bool = False
    transform: str = "fd"
    lost_periods: int | None = None

    def __post_init__(self) -> None:
        check_count("steps", self.steps, 1)
        if self.steps > 2:
            raise ModelError(f"steps= must be 1 or 2; received {self.steps!r}.")
        check_choice("transform", self.transform, ("fd", "fod"))
        check_flags(self, "system")
        if self.lost_periods is not None:
            check_count("lost_periods", self.lost_periods, 1)

    @property
    def title(self) -> str:
        kind = "system" if self.system else "difference"
        deviations = ", forward orthogonal deviations" if self.transform == "fod" else ""
        return f"{'Two' if self.steps == 2 else 'One'}-step {kind} GMM{deviations}"

    def check_errors(self, vcov: Vcov, ssc: str | None) -> None:
        check_vcov("gmm", vcov, ssc, ("cluster", "classical"))
        if isinstance(vcov, Classical):
            self.check_classical()

    def check_classical(self) -> None:
        if self.system and self.steps == 1:
            raise ModelError(
                "One-step system GMM has no classical covariance: its weights ignore the unit "
                "effect in the level equations. Use vcov='cluster', or steps=2."
            )
