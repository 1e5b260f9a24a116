"""Which covariance estimator the user asked for, as a small frozen value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from panelform.errors import ModelError, check_choice, check_count, did_you_mean

SSC_NAMES = ("fixest", "stata", "plm", "linearmodels", "none")
# Other packages' names, for the suggestion in an error.
_ELSEWHERE = {
    "'iid'": "classical",
    "'unadjusted'": "classical",
    "'nonrobust'": "classical",
    "'hetero'": "robust",
    "'dk'": "driscoll_kraay",
    "'kernel'": "driscoll_kraay",
    "'nw'": "newey_west",
    "'pcse'": "beck_katz",
}


@dataclass(frozen=True)
class Vcov:
    name: ClassVar[str]

    @property
    def index(self) -> str:
        """How much of the index it needs, in the words of `Plan.index`."""
        return "none"

    @property
    def columns(self) -> tuple[str, ...]:
        """The clusters that every row must have, such as `firm` or `state^year`."""
        return ()


@dataclass(frozen=True)
class Classical(Vcov):
    name = "classical"


@dataclass(frozen=True)
class Robust(Vcov):
    name = "robust"
    kind: str = "HC1"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("HC0", "HC1", "HC2", "HC3"))


@dataclass(frozen=True)
class Grouped(Vcov):
    """An estimator over the groups of the columns `by`, or over units when there are none."""

    by: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        by: object = self.by
        if isinstance(by, str):
            by = _cluster_names(by) if by.lstrip().startswith("~") else (by,)
        if not isinstance(by, list | tuple) or not all(isinstance(name, str) for name in by):
            raise ModelError(
                f'{type(self).__name__}() takes the names of columns, as in "state"; received '
                f"{type(by).__name__}."
            )
        object.__setattr__(self, "by", tuple(dict.fromkeys(by)))
        if len(self.by) > 1 and not isinstance(self, Cluster):
            raise ModelError(
                f"{type(self).__name__}() takes one grouping; received {len(self.by)}. For "
                f'multi-way clusters use vcov="~{" + ".join(self.by)}".'
            )

    @property
    def index(self) -> str:
        return "none" if self.by else "unit"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.by


@dataclass(frozen=True)
class Cluster(Grouped):
    """Clustered by the columns `by`, or by unit when there are none."""

    name = "cluster"


@dataclass(frozen=True)
class CR2(Grouped):
    """Bias-reduced clustered errors, with Satterthwaite degrees of freedom."""

    name = "CR2"


@dataclass(frozen=True)
class CR3(Grouped):
    """Clustered errors that approximate leaving out one cluster at a time."""

    name = "CR3"


@dataclass(frozen=True)
class Bootstrap(Grouped):
    """The spread of the estimates over `draws` resamples of whole units, or of the groups `by`."""

    name = "bootstrap"
    draws: int = 499

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("draws", self.draws, 2)


@dataclass(frozen=True)
class OverTime(Vcov):
    """An estimator with Bartlett weights on `lags` lags; by default the number follows `ssc`."""

    lags: int | None = None

    def __post_init__(self) -> None:
        if self.lags is not None:
            check_count("lags", self.lags, 0)

    @property
    def index(self) -> str:
        return "order"


@dataclass(frozen=True)
class DriscollKraay(OverTime):
    """Errors correlated in any way across units, and over `lags` periods."""

    name = "driscoll_kraay"


@dataclass(frozen=True)
class NeweyWest(OverTime):
    """Errors correlated over `lags` periods inside each unit, and not across units."""

    name = "newey_west"


@dataclass(frozen=True)
class BeckKatz(Vcov):
    """One covariance among the units in every period, or with `by="unit"` the reverse.

    `diagonal` keeps the variances and sets the covariances to zero.
    """

    name = "beck_katz"
    by: str = "time"
    diagonal: bool = False

    def __post_init__(self) -> None:
        check_choice("by", self.by, ("time", "unit"))
        if not isinstance(self.diagonal, bool):
            raise ModelError(f"diagonal= must be True or False; received {self.diagonal!r}.")

    @property
    def index(self) -> str:
        return "order"


_BY_NAME: dict[str, Vcov] = {
    **{kind: Robust(kind) for kind in ("HC0", "HC1", "HC2", "HC3")},
    **{
        kind.name: kind()
        for kind in (Classical, Robust, Cluster, CR2, CR3, DriscollKraay, NeweyWest, BeckKatz)
    },
    "bootstrap": Bootstrap(),
}


def parse_vcov(value: object) -> Vcov:
    if isinstance(value, Vcov):
        return value
    if isinstance(value, type) and issubclass(value, Vcov):
        return value()
    if isinstance(value, str) and value.lstrip().startswith("~"):
        return Cluster(_cluster_names(value))
    if isinstance(value, str) and value in _BY_NAME:
        return _BY_NAME[value]
    received = repr(value) if isinstance(value, str | dict) else f"a {type(value).__name__}"
    hint = ""
    if isinstance(value, str) and "wild" in value.lower():
        hint = " The wild bootstrap is a test: call the result's wild_bootstrap_test()."
    elif isinstance(value, str):
        hint = did_you_mean(_ELSEWHERE.get(received.lower(), value), _BY_NAME)
        hint = hint or f' To cluster by a column of that name write vcov="~{value}".'
    raise ModelError(
        f'vcov= must be one of {", ".join(map(repr, _BY_NAME))}, or clusters as in "~state"; '
        f"received {received}.{hint}"
    )


def _cluster_names(text: str) -> tuple[str, ...]:
    """Split `~firm + state^year` at each + that stands outside backticks."""
    names = [""]
    for position, stretch in enumerate(text.strip()[1:].split("`")):
        first, *others = [stretch] if position % 2 else stretch.split("+")
        names[-1] += first
        names += others
    if not all(name.strip() for name in names):
        raise ModelError(f'vcov={text!r} lacks a column\'s name; write "~firm" or "~firm + year".')
    return tuple(dict.fromkeys(name.strip() for name in names))
