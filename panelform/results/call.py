"""One call of `fit`: the settings that every model takes, and the model with its options."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from panelform.design import PERIOD_RULES
from panelform.design.r_coding import CODINGS
from panelform.errors import check_choice, check_count
from panelform.inference.vcov import SSC_NAMES, Vcov, parse_vcov
from panelform.parallel import check_workers


@dataclass(frozen=True, eq=False, repr=False)
class Settings:
    """The arguments of `fit` that every model takes, as given. `help(pf.fit)` describes them."""

    index: Any = None
    vcov: Vcov | None = None
    ssc: str | None = None
    weights: Any = None
    subset: Any = None
    periods: str = "calendar"
    context: Mapping[str, Any] | None = None
    seed: int | None = 0
    n_jobs: int | None = None
    progress: bool | None = None
    coding: str | None = None

    def __post_init__(self) -> None:
        if self.vcov is not None:
            object.__setattr__(self, "vcov", parse_vcov(self.vcov))
        if self.ssc is not None:
            check_choice("ssc", self.ssc, SSC_NAMES)
        if self.seed is not None:
            check_count("seed", self.seed, 0)
        if self.coding is not None:
            check_choice("coding", self.coding, CODINGS)
        check_choice("periods", self.periods, PERIOD_RULES)
        check_workers(self.n_jobs, self.progress)


@dataclass(frozen=True, eq=False, repr=False)
class Call:
    """What a model's plan and fit are told, beside the formula and the design."""

    model: str
    options: Any  # an instance of the model's options class
    given_options: Mapping[str, Any]  # those that the user typed
    settings: Settings
    vcov: Vcov  # the model's default when the settings name none
    seed: int  # drawn when the settings have none
    # Whether the formula removes the unit effect, by `fd`, `within` or the unit's column. It is
    # a function because the answer may need the index, which is looked for only when needed.
    removes_unit_effect: Callable[[], bool]
    refit: Callable[..., Any]  # what `Result.update` runs

    @property
    def ssc(self) -> str | None:
        return self.settings.ssc

    @property
    def n_jobs(self) -> int | None:
        return self.settings.n_jobs

    @property
    def progress(self) -> bool | None:
        return self.settings.progress

    def with_vcov(self, vcov: Any, ssc: str | None) -> Call:
        """The same call, had it named this covariance."""
        settings = replace(self.settings, vcov=vcov, ssc=ssc)
        return replace(self, settings=settings, vcov=parse_vcov(vcov))
