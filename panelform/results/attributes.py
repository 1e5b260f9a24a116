"""Which of a result's attributes tab completion offers, and what a missing one is told."""

from __future__ import annotations

from typing import Any

_FOR_R_SPELLINGS = ("as_in_plm", "as_in_pgmm")
_IN_OTHER_PACKAGES = {
    "params": ("coef", "coef_", "coefs"),
    "bse": ("se", "std_errors"),
    "tvalues": ("tstats", "tstat"),
    "resid": ("resids",),
    "fittedvalues": ("fitted", "fitted_values"),
    "rsquared": ("r2",),
    "conf_int()": ("confint",),
    "cov_params()": ("cov", "vcov"),
    "with_vcov()": ("get_robustcov_results",),
    "summary(), since pf.fit has already fitted the model": ("fit",),
}


def undefined(name: str, meaning: str) -> Any:
    """A property that raises, until a model's result overrides it."""

    def refuse(result: Any) -> Any:
        raise result._not_defined(name)

    return property(refuse, doc=f"{meaning}, if the model defines it.")


def inner_names(result_class: type) -> set[str]:
    """What the built-in results are assembled from. A user's subclass keeps its fields listed."""
    names = set(_FOR_R_SPELLINGS)
    for own in result_class.__mro__:
        if own.__module__.startswith("panelform."):
            names.update(getattr(own, "__dataclass_fields__", ()))
            names.update(name for name, v in vars(own).items() if isinstance(v, classmethod))
    return names


def no_such_attribute(result: object, name: str) -> AttributeError:
    hints = (f" Use {ours}." for ours, theirs in _IN_OTHER_PACKAGES.items() if name in theirs)
    message = f"A {type(result).__name__} has no attribute {name!r}.{''.join(hints)}"
    return AttributeError(message, name=name, obj=result)
