"""The options of the SLCF model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from panelform.errors import ModelError, check_choice, check_count
from panelform.estimation.repetitions import check_repetitions
from panelform.inference.vcov import Bootstrap, Cluster
from panelform.learn import Member, read_learner
from panelform.limits import MOST_DRAWS, check_between
from panelform.results import Call

# A poor first stage costs precision but causes no bias, so the default is leaner than PLPR's.
_STACKS = {
    "auto": ("linear", "ridge", "dictionary", "network"),
    "paper": ("mean", "linear", "network"),
}
_PLUG_IN_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `model="slcf"`.

    Parameters
    ----------
    score : {"orthogonal", "plug_in"}, default "orthogonal"
        Use the learned first stage as an instrument, or its error as a control function in each
        fold, as the paper's Algorithm 1 does.
    learner : str, estimator or list, default "auto"
        A built-in learner's name, a scikit-learn estimator, or a list of them to stack. "paper" is
        the paper's library.
    n_folds : int, default 5
        The number of folds, which hold whole units or clusters.
    n_rep : int or "auto", default "auto"
        How many times the split into folds is repeated. "auto" repeats it, up to 100 times, until
        the seed moves the estimate by about an eighth of a standard error.
    folds : Series, dict, list or DataFrame, optional
        Each unit's fold, in place of a random split; several of them for repetitions.
    n_bootstrap : int, optional
        Draws of the bootstrap of both stages: by default 100 for "plug_in" and none otherwise.
    keep_linear : bool, optional
        Start from the first stage of 2SLS, and add the learned one only as far as it helps. By
        default True under `learner="auto"` with the orthogonal score.
    """

    score: str = "orthogonal"
    learner: Any = "auto"
    n_folds: int = 5
    n_rep: int | str = "auto"
    folds: Any = None
    n_bootstrap: int | None = None
    keep_linear: bool | None = None

    def __post_init__(self) -> None:
        check_choice("score", self.score, ("orthogonal", "plug_in"))
        check_count("n_folds", self.n_folds, 2)
        check_repetitions(self.n_rep)
        if self.n_bootstrap is not None:
            check_between("n_bootstrap", self.n_bootstrap, 0, MOST_DRAWS)
        if self.n_bootstrap == 1:
            raise ModelError("n_bootstrap=1 gives no spread. Use 2 or more draws, or 0 for none.")
        if self.keep_linear not in (None, True, False):
            raise ModelError(f"keep_linear= takes True or False; received {self.keep_linear!r}.")
        if self.keep_linear and self.score == "plug_in":
            raise ModelError("keep_linear=True needs the orthogonal score. Drop one of the two.")
        if self.keep_linear is None:
            is_default = isinstance(self.learner, str) and self.learner == "auto"
            object.__setattr__(self, "keep_linear", is_default and self.score == "orthogonal")
        _ = self.members

    @property
    def members(self) -> tuple[Member, ...]:
        return read_learner(self.learner, stacks=_STACKS)


def bootstrap_draws(call: Call) -> int | None:
    """How many times both stages are refitted, or None where the errors are a sandwich."""
    vcov, draws = call.vcov, call.options.n_bootstrap
    if isinstance(vcov, Bootstrap):
        if draws == 0 or (draws is not None and vcov.draws not in (draws, Bootstrap().draws)):
            raise ModelError(
                f"vcov= asks for {vcov.draws} bootstrap draws, but n_bootstrap={draws}. Give the "
                "number once."
            )
        draws = draws or vcov.draws
    elif call.options.score == "plug_in":
        draws = _PLUG_IN_DRAWS if draws is None else draws
    elif not draws:
        return None
    why = "score='plug_in'" if call.options.score == "plug_in" else "This call"
    if not isinstance(vcov, Bootstrap | Cluster) or len(vcov.columns) > 1:
        asked = "multi-way clusters" if isinstance(vcov, Cluster) else f"vcov={vcov.name!r}"
        raise ModelError(
            f"{why} takes its errors from a bootstrap of units, or of one cluster named as in "
            f"vcov='~state', so it cannot honour {asked}. The default score's sandwich can."
        )
    if call.ssc is not None:
        raise ModelError(
            f"{why} takes its errors from a bootstrap, which has no small-sample factor. Leave "
            "ssc= out."
        )
    return draws
