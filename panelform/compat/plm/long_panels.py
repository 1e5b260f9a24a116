"""`pggls`, `pmg`, `pcce`, `pvcm` and `pht`."""

from __future__ import annotations

from typing import Any

from panelform.compat.arguments import r_arguments
from panelform.compat.plm import translation
from panelform.compat.plm.fitting import fit_as_plm
from panelform.compat.plm.grammar import PlmFormula, read_formula
from panelform.compat.plm.index import Indexed, read_index


@r_arguments
def pggls(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    effect: str = "individual",
    model: str = "within",
    index: Any = None,
) -> Any:
    """General FGLS: "within", "pooling" or "fd". The result's `sigma` is the errors' covariance."""
    arguments, (indexed, parsed) = dict(locals()), _read(formula, data, index)
    call = translation.pggls(parsed, indexed.names, effect, model)
    return fit_as_plm(pggls, arguments, indexed, parsed, call)


@r_arguments
def pmg(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    model: str = "mg",
    index: Any = None,
    trend: bool = False,
) -> Any:
    """Mean groups: plain ("mg"), demeaned by period ("dmg") or with the period means ("cmg")."""
    arguments, (indexed, parsed) = dict(locals()), _read(formula, data, index)
    call = translation.pmg(parsed, indexed.names, model, trend)
    return fit_as_plm(pmg, arguments, indexed, parsed, call)


@r_arguments
def pcce(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    model: str = "mg",
    index: Any = None,
    trend: bool = False,
) -> Any:
    """Common correlated effects: mean group ("mg") or pooled ("p")."""
    arguments, (indexed, parsed) = dict(locals()), _read(formula, data, index)
    call = translation.pcce(parsed, model, trend)
    return fit_as_plm(pcce, arguments, indexed, parsed, call)


@r_arguments
def pvcm(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    effect: str = "individual",
    model: str = "within",
    index: Any = None,
) -> Any:
    """Separate regressions ("within"), whose `params` is a DataFrame, or Swamy's ("random")."""
    arguments, (indexed, parsed) = dict(locals()), _read(formula, data, index)
    call = translation.pvcm(parsed, effect, model)
    return fit_as_plm(pvcm, arguments, indexed, parsed, call)


@r_arguments
def pht(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    model: str = "ht",
    index: Any = None,
) -> Any:
    """plm's older Hausman-Taylor call, whose second part lists the exogenous terms."""
    arguments, (indexed, parsed) = dict(locals()), _read(formula, data, index)
    call = translation.pht(parsed, model)
    return fit_as_plm(pht, arguments, indexed, parsed, call)


def _read(formula: str, data: Any, index: Any) -> tuple[Indexed, PlmFormula]:
    indexed = read_index(data, index)
    dot = [name for name in indexed.frame.columns if name not in indexed.names]
    return indexed, read_formula(formula, dot, indexed.names)
