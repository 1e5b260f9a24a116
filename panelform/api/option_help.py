"""The models' options in `help(pf.fit)`, taken from the docstrings of their options classes.

Importing every model would slow each start, so the built-in models' text is kept in
`options.txt`. `tests/api/record.py` writes it, and a test fails when it is stale.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from panelform.estimation.model import Model

Function = TypeVar("Function", bound=Callable[..., Any])

BUILT_IN_TEXT = Path(__file__).with_name("options.txt")
_PLACE = "{options of each model}\n"
_ENTRY = re.compile(r"^(\w[\w, ]*?)(?: :.*)?\n(?:(?: .*)?\n)*", re.MULTILINE)

_templates: dict[Callable[..., Any], str] = {}
_added: dict[str, str] = {}


def describe_options(model: Model) -> str:
    """A model's name and description over the numpydoc entries of its options."""
    entries: dict[str, str] = {}
    for options_class in reversed(model.options.__mro__):
        section = inspect.cleandoc(options_class.__doc__ or "").partition("Parameters\n---")[2]
        section = re.split(r"\n\n.+\n---", section)[0]
        for entry in _ENTRY.finditer(section + "\n"):
            entries |= dict.fromkeys(entry[1].split(", "), entry[0].rstrip())
    own = dict.fromkeys(entries.get(name, name) for name in model.option_names)
    body = "\n".join([f"{model.description}.", "", *(own or ["It has no options."])])
    return f'model="{model.name}"\n{textwrap.indent(body, "    ")}\n\n'


def lists_options(function: Function) -> Function:
    """Put the models' options at their place in the function's docstring."""
    _templates[function] = inspect.cleandoc(function.__doc__ or "")
    _write()
    return function


def add_to_help(model: Model) -> None:
    _added[model.name] = describe_options(model)
    _write()


def _write() -> None:
    text = BUILT_IN_TEXT.read_text(encoding="utf-8") + "".join(_added.values())
    for function, template in _templates.items():
        function.__doc__ = template.replace(_PLACE, text.rstrip() + "\n")
