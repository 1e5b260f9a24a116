"""Contrasts under R's, formulaic's and patsy's names, as in `C(g, contr.sum)`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from panelform.formula.values import as_tuple


@dataclass(frozen=True)
class BaseLevel:
    """Dummies for all levels but one: `level`, or else the first or the last."""

    level: Any = None
    is_last: bool = False


def _treatment(base: Any = None, reference: Any = None) -> BaseLevel:
    return BaseLevel(reference if base is None else base)


def _sas(base: Any = None) -> BaseLevel:
    return BaseLevel(base, is_last=True)


def _formulaics(kind: str, **options: Any) -> Any:
    from formulaic.transforms.contrasts import ContrastsRegistry

    return getattr(ContrastsRegistry, kind)(**options)


def _sum() -> Any:
    return _formulaics("sum")


def _helmert(reverse: Any = True, scale: Any = False) -> Any:
    return _formulaics("helmert", reverse=bool(reverse), scale=bool(scale))


def _diff(backward: Any = True) -> Any:
    return _formulaics("diff", backward=bool(backward))


def _poly(scores: Any = None) -> Any:
    return _formulaics("poly", scores=None if scores is None else list(as_tuple(scores)))


CONTRASTS: dict[str, Callable[..., Any]] = {
    "contr.treatment": _treatment,
    "contr.sum": _sum,
    "contr.helmert": _helmert,
    "contr.diff": _diff,
    "contr.poly": _poly,
}
CONTRASTS |= {name.removeprefix("contr.").title(): made for name, made in CONTRASTS.items()}
CONTRASTS["contr.SAS"] = _sas


def contrast_name(word: str) -> str | None:
    """The name in CONTRASTS for a word in C(). R lets `sum` stand for `contr.sum`."""
    return next((name for name in (word, f"contr.{word}") if name in CONTRASTS), None)
