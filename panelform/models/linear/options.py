"""The options of the linear and IV models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from panelform.errors import ModelError, check_choice
from panelform.estimation.refusals import check_flags
from panelform.models.linear.components import EXACT, METHODS

IV_METHODS = {
    "g2sls": "G2SLS",
    "ec2sls": "EC2SLS",
    "am": "Amemiya-MaCurdy instruments",
    "bms": "Breusch-Mizon-Schmidt instruments",
}
_RANDOM = ("re", "cre")
_KEYWORDS = {
    "effect": ("between", *_RANDOM),
    "random_method": _RANDOM,
    "random_dfcor": _RANDOM,
    "nest": ("re",),
    "reweight": ("between",),
    "iv_method": ("re",),
    "within_only": ("re",),
}


@dataclass(frozen=True)
class LinearOptions:
    """The options of the linear model. One that the estimator would ignore is an error.

    Parameters
    ----------
    effect : {"individual", "time", "twoways"}, default "individual"
        What `re` and `cre` give a random effect, or which of the first two `between` averages over.
    random_method : str, default "swar"
        How `re` and `cre` estimate the variance components: "swar" (Swamy and Arora), "amemiya",
        "walhus" (Wallace and Hussain), "nerlove", "swar_harmonic" or "swar_unweighted".
    random_dfcor : int or pair of int, optional
        Their divisors on a balanced panel: 0 counts the rows, 1 allows for the effects, 2 also
        for the slopes, and 3 takes exact expectations. A pair is (within, between).
    reweight : bool, default False
        Whether `between` weights each group by its number of rows.
    singletons : {"keep", "drop"}, default "keep"
        What becomes of rows that are alone in a group, in any fit with effects or groups.
    nest : str, optional
        A column that groups whole units, which `re` gives a second random effect.
    """

    effect: str = "individual"
    random_method: str = "swar"
    random_dfcor: int | Sequence[int] | None = None
    reweight: bool = False
    singletons: str = "keep"
    nest: str | None = None

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time", "twoways"))
        check_choice("random_method", self.random_method, tuple(METHODS))
        check_choice("singletons", self.singletons, ("keep", "drop"))
        if self.nest is not None:
            self._check_nest()
        check_flags(self, "reweight")
        if self.dfcor and self.random_method in ("nerlove", "swar_harmonic"):
            raise ModelError(
                f"random_dfcor= does not apply to random_method={self.random_method!r}."
            )
        if self.random_method == "swar_harmonic" and self.effect == "twoways":
            raise ModelError("random_method='swar_harmonic' is for one effect. Use 'swar' for two.")

    def _check_nest(self) -> None:
        if not isinstance(self.nest, str):
            raise ModelError(f"nest= takes the name of a column; received {self.nest!r}.")
        check_choice("With nest=, random_method", self.random_method, ("swar", "amemiya", "walhus"))
        if self.effect != "individual" or self.random_dfcor is not None:
            raise ModelError("nest= puts units inside groups; leave out effect= and random_dfcor=.")

    @property
    def dfcor(self) -> tuple[int, int] | None:
        """The rule for the within sum of squares, and the rule for the between ones."""
        given = self.random_dfcor
        if given is None:
            return None
        rules: list[Any] = list(given) if isinstance(given, list | tuple) else [given, given]
        known = len(rules) == 2 and all(np.isscalar(r) and r in range(EXACT + 1) for r in rules)
        if not known or rules.count(EXACT) == 1:
            raise ModelError(
                f"random_dfcor= takes 0, 1, 2 or 3, or a pair from 0 to 2; received {given!r}."
            )
        return int(rules[0]), int(rules[1])

    def check_for(self, keyword: str | None) -> None:
        """Refuse an option that this estimator would silently ignore."""
        for option in fields(self):
            value, wanted = getattr(self, option.name), _KEYWORDS.get(option.name)
            if wanted and keyword not in wanted and value != option.default:
                hint = " Fixed effects go after the bar, as in | id + t."
                raise ModelError(
                    f"{option.name}={value!r} applies only with {' or '.join(wanted)} after the "
                    f"bar, as in y ~ x | {wanted[0]}.{hint if option.name == 'effect' else ''}"
                )
        if keyword == "between" and self.effect == "twoways":
            raise ModelError(
                "A between fit averages over one dimension: effect= must be 'individual' or 'time'."
            )


@dataclass(frozen=True)
class IVOptions(LinearOptions):
    """The options of two-stage least squares: those of the linear model, and two for `re`.

    Parameters
    ----------
    iv_method : {"g2sls", "ec2sls", "am", "bms"}, default "g2sls"
        The instruments: quasi-demeaned, split into within and between parts (Baltagi), or with
        the further ones of Amemiya and MaCurdy, or of Breusch, Mizon and Schmidt.
    within_only : list of str, default ()
        Terms or instruments that may be correlated with the unit effect, so that only their
        within part is an instrument.
    """

    iv_method: str = "g2sls"
    within_only: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("iv_method", self.iv_method, tuple(IV_METHODS))
        names = [self.within_only] if isinstance(self.within_only, str) else self.within_only
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise ModelError(f"within_only= takes a list of terms; received {self.within_only!r}.")
        object.__setattr__(self, "within_only", tuple(names))
        if self.iv_method == "g2sls" and names:
            raise ModelError("within_only= needs iv_method='ec2sls', 'am' or 'bms'.")
        if self.iv_method != "g2sls" and (self.effect == "twoways" or self.nest):
            raise ModelError(
                f"iv_method={self.iv_method!r} is for one effect. Use 'g2sls' for two."
            )
