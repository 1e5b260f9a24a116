"""First-stage strength and Anderson-Rubin inference, as the learned IV models report them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from panelform.errors import ModelError, PanelformError, check_level, listing
from panelform.inference.instruments import FStatistic, InstrumentChecks, read_null
from panelform.results import HypothesisTest
from panelform.results.hypothesis import f_test


def first_stage_strengths(checks: InstrumentChecks) -> np.ndarray:
    """Each endogenous term's first-stage F, given the others; NaN where there is none."""
    found = np.full(len(checks.fit.endogenous), np.nan)
    for which in range(len(found)):
        with suppress(PanelformError):  # as with more instruments than clusters
            test = checks.conditional_f(which) if len(found) > 1 else checks.first_stage_f()
            found[which] = test.statistic
    return found


def anderson_rubin_test(
    checks: InstrumentChecks, names: Sequence[str], value: Any, notes: tuple[str, ...] = ()
) -> HypothesisTest:
    null = read_null(value, names)
    return reported_f(
        "Anderson-Rubin test",
        checks.anderson_rubin(null),
        null=", ".join(f"{name} = {number:g}" for name, number in zip(names, null, strict=True)),
        rejection="these values are wrong, or some instrument is invalid.",
        notes=notes,
    )


def anderson_rubin_set(
    checks: Callable[[], InstrumentChecks], names: Sequence[str], alpha: float
) -> list[tuple[float, float]]:
    """`checks` may run learners, so it is called only once the request is known to be valid."""
    check_level(alpha)
    if len(names) > 1:
        raise ModelError(
            f"anderson_rubin_set() is for one endogenous term; this fit has {listing(names)}. "
            "anderson_rubin(values) tests them jointly."
        )
    return checks().anderson_rubin_set(alpha)


def reported_f(name: str, found: FStatistic, **words: Any) -> HypothesisTest:
    df = (found.df_num, np.inf if found.df_denom is None else found.df_denom)
    return replace(f_test(name, *found, **words), df=df)
