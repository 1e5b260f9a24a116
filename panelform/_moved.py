"""Modules that 0.1.1 defined public names in, and that still import under their old paths."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

NEW_PATHS = {
    "panelform.description": "panelform.tools.describe",
    "panelform.experiments": "panelform.tools.monte_carlo",
    "panelform.explanation": "panelform.api.explanation",
    "panelform.models.model": "panelform.estimation.model",
    "panelform.panel_view": "panelform.tools.plot_panel",
    "panelform.registry": "panelform.api.registry",
}


class OldPaths:
    """An import hook: the old path gives the very module that the new one does."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in NEW_PATHS else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(NEW_PATHS[module.__name__])
