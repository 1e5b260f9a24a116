"""The options of general FGLS."""

from dataclasses import dataclass

from panelform.errors import check_choice


@dataclass(frozen=True)
class FGLSOptions:
    """The options of `model="fgls"`.

    Parameters
    ----------
    effect : {"individual", "time"}, default "individual"
        Whether every unit shares one covariance over the periods, or every period one covariance
        across the units (Parks 1967).
    """

    effect: str = "individual"

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time"))
