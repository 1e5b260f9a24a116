"""Other packages' spellings, translated into calls of the public interface."""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """`pf.compat.plm`, `.r` and `.xtdml` work without an import of their own."""
    if name not in ("plm", "r", "xtdml"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
