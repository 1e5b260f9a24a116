"""The keyword arguments of synthetic difference in differences."""

from __future__ import annotations

from dataclasses import dataclass

from panelform.errors import ModelError, check_choice
from panelform.limits import MOST_DRAWS, check_between

METHODS = {"sdid": "Synthetic difference in differences", "synthetic_control": "Synthetic control"}


@dataclass(frozen=True)
class SdidOptions:
    """The options of synthetic difference in differences, `model="sdid"`.

    Parameters
    ----------
    method : {"sdid", "synthetic_control"}, default "sdid"
        The classic synthetic control has unit weights only, which must also match the level.
    inference : {"auto", "placebo", "bootstrap", "jackknife"}, default "auto"
        By default the bootstrap for an effect with five or more treated clusters, and else placebo
        draws among the controls. The jackknife holds the weights fixed, and is the quickest.
    n_bootstrap : int, default 200
        Bootstrap or placebo draws; 0 skips inference.

    References
    ----------
    Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021). Synthetic difference-in-differences.
    American Economic Review 111.

    Abadie, Diamond and Hainmueller (2010). Synthetic control methods for comparative case studies.
    Journal of the American Statistical Association 105.
    """

    method: str = "sdid"
    inference: str = "auto"
    n_bootstrap: int = 200

    def __post_init__(self) -> None:
        check_choice("method", self.method, tuple(METHODS))
        check_choice("inference", self.inference, ("auto", "placebo", "bootstrap", "jackknife"))
        check_between("n_bootstrap", self.n_bootstrap, 0, MOST_DRAWS)
        if self.n_bootstrap == 1:
            raise ModelError(
                "n_bootstrap= must be 2 or more, or 0 to skip inference; one draw has no spread."
            )
        if self.inference == "jackknife" and self.method == "synthetic_control":
            raise ModelError(
                "The jackknife is not valid for the synthetic control, whose few weights move with "
                'each unit left out. Use inference="placebo" or "bootstrap".'
            )
