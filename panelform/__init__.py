"""Panel-data models from one R-style formula."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from panelform import _moved
from panelform._version import __version__ as __version__
from panelform.api import explain, fit
from panelform.api.registry import list_models, register
from panelform.errors import (
    DataError,
    FormulaError,
    ModelError,
    PanelformError,
    PanelformWarning,
)
from panelform.estimation.model import Model, Plan
from panelform.inference.conley import Conley
from panelform.inference.vcov import (
    CR2,
    CR3,
    BeckKatz,
    Bootstrap,
    Cluster,
    DriscollKraay,
    NeweyWest,
)
from panelform.results import Result

if TYPE_CHECKING:
    from panelform import datasets, diagnostics, simulate
    from panelform.compat.translate import translate
    from panelform.io import read
    from panelform.learn.super_learner import SuperLearner
    from panelform.results.plots import plot_coefficients, plot_event_study
    from panelform.results.table import table
    from panelform.results.table_plugin import for_maketables
    from panelform.tools.describe import describe
    from panelform.tools.monte_carlo import monte_carlo
    from panelform.tools.plot_panel import plot_panel

sys.meta_path.append(_moved.OldPaths())

__all__ = [
    "CR2",
    "CR3",
    "BeckKatz",
    "Bootstrap",
    "Cluster",
    "Conley",
    "DataError",
    "DriscollKraay",
    "FormulaError",
    "Model",
    "ModelError",
    "NeweyWest",
    "PanelformError",
    "PanelformWarning",
    "Plan",
    "Result",
    "SuperLearner",
    "datasets",
    "describe",
    "diagnostics",
    "explain",
    "fit",
    "for_maketables",
    "list_models",
    "monte_carlo",
    "plot_coefficients",
    "plot_event_study",
    "plot_panel",
    "read",
    "register",
    "simulate",
    "table",
    "translate",
]

# Imported on first use, so that a first fit does not wait for them.
_LAZY = {
    "SuperLearner": "panelform.learn.super_learner:SuperLearner",
    "compat": "panelform.compat",
    "datasets": "panelform.datasets",
    "describe": "panelform.tools.describe:describe",
    "diagnostics": "panelform.diagnostics",
    "for_maketables": "panelform.results.table_plugin:for_maketables",
    "monte_carlo": "panelform.tools.monte_carlo:monte_carlo",
    "plot_coefficients": "panelform.results.plots:plot_coefficients",
    "plot_event_study": "panelform.results.plots:plot_event_study",
    "plot_panel": "panelform.tools.plot_panel:plot_panel",
    "read": "panelform.io:read",
    "simulate": "panelform.simulate",
    "table": "panelform.results.table:table",
    "translate": "panelform.compat.translate:translate",
}
_ELSEWHERE = {
    "PanelOLS": "pf.fit",
    "feols": "pf.fit, which takes fixest's formulas",
    "hausman": "pf.diagnostics.hausman",
    "load": "pf.datasets.load for bundled data, or pf.read for a file",
    "ols": "pf.fit",
    "plm": "pf.fit, or: from panelform.compat.plm import plm",
    "read_csv": "pf.read",
    "xtreg": "pf.fit",
    "xtset": "index=(unit, time) in each call",
}


def __getattr__(name: str) -> Any:
    if f"panelform.{name}" in _moved.NEW_PATHS:
        return import_module(f"panelform.{name}")
    if name not in _LAZY:
        hint = f". Use {_ELSEWHERE[name]}." if name in _ELSEWHERE else ""
        raise AttributeError(f"module 'panelform' has no attribute {name!r}{hint}")
    module, _, attribute = _LAZY[name].partition(":")
    return getattr(import_module(module), attribute) if attribute else import_module(module)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
