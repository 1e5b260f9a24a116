"""Which covariance estimator the user asked for, as a small frozen value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

from panelform.errors import ModelError, check_choice, check_count, did_you_mean
from panelform.limits import MOST_DRAWS, check_between
from panelform.rtext import split_at

SSC_NAMES = ("fixest", "stata", "plm", "linearmodels", "none")
_CONLEY = ' Spatial errors are written pf.Conley("lat", "lon", cutoff=100).'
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
    """The base of the values that `vcov=` takes."""

    name: ClassVar[str]
    by_period: ClassVar[bool] = False  # whether it sums each period's rows, and so needs no unit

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
    """Errors correlated in any way between rows that share a cluster.

    Parameters
    ----------
    by : str or list of str, optional
        A column, a combination such as "state^year", or several for multi-way clusters. By
        default, the unit.

    References
    ----------
    Liang and Zeger (1986); Arellano (1987); Cameron, Gelbach and Miller (2011).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.Cluster("firm")).bse.round(3).to_dict()
    {'value': 0.015, 'capital': 0.053}
    """

    name = "cluster"


@dataclass(frozen=True)
class CR2(Grouped):
    """Bias-reduced clustered errors, with Satterthwaite degrees of freedom, for few clusters.

    Parameters
    ----------
    by : str, optional
        The column that groups the rows. By default, the unit.

    References
    ----------
    Bell and McCaffrey (2002); Pustejovsky and Tipton (2018).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.CR2("firm")).bse.round(3).to_dict()
    {'value': 0.021, 'capital': 0.083}
    """

    name = "CR2"


@dataclass(frozen=True)
class CR3(Grouped):
    """Conservative clustered errors, which approximate leaving out one cluster at a time.

    Parameters
    ----------
    by : str, optional
        The column that groups the rows. By default, the unit.

    References
    ----------
    Bell and McCaffrey (2002).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.CR3("firm")).bse.round(3).to_dict()
    {'value': 0.036, 'capital': 0.147}
    """

    name = "CR3"


@dataclass(frozen=True)
class Bootstrap(Grouped):
    """The covariance of the estimates over resamples of whole clusters.

    Parameters
    ----------
    by : str, optional
        The column that groups the rows. By default, the unit.
    draws : int
        The number of resamples. They follow the fit's `seed` and `n_jobs`.

    References
    ----------
    Cameron, Gelbach and Miller (2008).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.Bootstrap(draws=99)).bse.round(3).to_dict()
    {'value': 0.022, 'capital': 0.078}
    """

    name = "bootstrap"
    draws: int = 499

    def __post_init__(self) -> None:
        super().__post_init__()
        check_between("draws", self.draws, 2, MOST_DRAWS)


@dataclass(frozen=True)
class OverTime(Vcov):
    """An estimator with Bartlett weights on `lags` lags; by default the number follows `ssc`."""

    index = "order"
    lags: int | None = None

    def __post_init__(self) -> None:
        if self.lags is not None:
            check_count("lags", self.lags, 0)


@dataclass(frozen=True)
class DriscollKraay(OverTime):
    """Errors correlated in any way across units and over nearby periods. It needs many periods.

    Parameters
    ----------
    lags : int, optional
        How many lags get Bartlett weights. By default T ** 0.25, or the rule of `ssc`.

    References
    ----------
    Driscoll and Kraay (1998).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.DriscollKraay(lags=2)).bse.round(3).to_dict()
    {'value': 0.019, 'capital': 0.037}
    """

    name = "driscoll_kraay"
    by_period = True


@dataclass(frozen=True)
class NeweyWest(OverTime):
    """Errors correlated over nearby periods inside each unit, and not across units.

    Parameters
    ----------
    lags : int, optional
        How many lags get Bartlett weights. By default T ** 0.25, or the rule of `ssc`.

    References
    ----------
    Newey and West (1987).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.NeweyWest(lags=2)).bse.round(3).to_dict()
    {'value': 0.023, 'capital': 0.052}
    """

    name = "newey_west"


@dataclass(frozen=True)
class BeckKatz(Vcov):
    """Panel-corrected errors: one covariance among the units, the same in every period.

    Parameters
    ----------
    by : {"time", "unit"}
        "unit" gives the reverse: one covariance among the periods, the same in every unit.
    diagonal : bool
        Whether to keep the variances and set the covariances to zero.

    References
    ----------
    Beck and Katz (1995).

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.with_vcov(pf.BeckKatz()).bse.round(3).to_dict()
    {'value': 0.018, 'capital': 0.025}
    """

    name = "beck_katz"
    index = "order"
    by: str = "time"
    diagonal: bool = False

    def __post_init__(self) -> None:
        check_choice("by", self.by, ("time", "unit"))
        if not isinstance(self.diagonal, bool):
            raise ModelError(f"diagonal= must be True or False; received {self.diagonal!r}.")


_KINDS = (Classical, Robust, Cluster, CR2, CR3, DriscollKraay, NeweyWest, BeckKatz, Bootstrap)
_BY_NAME: dict[str, Vcov] = {kind: Robust(kind) for kind in ("HC0", "HC1", "HC2", "HC3")}
_BY_NAME |= {kind.name: kind() for kind in _KINDS}


def parse_vcov(value: object) -> Vcov:
    if isinstance(value, Vcov):
        return value
    if isinstance(value, type) and issubclass(value, Vcov):
        if value.name == "conley":
            raise ModelError(f"vcov=pf.Conley needs its arguments.{_CONLEY}")
        return value()
    if isinstance(value, str) and value.lstrip().startswith("~"):
        return Cluster(_cluster_names(value))
    if isinstance(value, str) and value in _BY_NAME:
        return _BY_NAME[value]
    received = repr(value) if isinstance(value, str | dict) else f"a {type(value).__name__}"
    hint = ""
    if isinstance(value, str) and "wild" in value.lower():
        hint = " The wild bootstrap is a test: call the result's wild_bootstrap_test()."
    elif isinstance(value, str) and "conley" in value.lower():
        hint = _CONLEY
    elif isinstance(value, str):
        hint = did_you_mean(_ELSEWHERE.get(received.lower(), value), _BY_NAME)
        hint = hint or f' To cluster by a column of that name write vcov="~{value}".'
    raise ModelError(
        f'vcov= must be one of {", ".join(map(repr, _BY_NAME))}, or clusters as in "~state"; '
        f"received {received}.{hint}"
    )


@lru_cache(maxsize=64)
def _cluster_names(text: str) -> tuple[str, ...]:
    """Split `~firm + state^year` at each + that stands outside backticks."""
    names = [name.replace("`", "") for name in split_at(text.strip()[1:], "+")]
    if not all(name.strip() for name in names):
        raise ModelError(f'vcov={text!r} lacks a column\'s name; write "~firm" or "~firm + year".')
    return tuple(dict.fromkeys(name.strip() for name in names))
