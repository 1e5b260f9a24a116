"""What a translation has learnt of the files and folders around the script."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.project import Project
from panelform.compat.translate.core.scope import Scope, Step
from panelform.rtext.tree import Node


@dataclass(eq=False)
class Outside:
    """One is shared by every way through the script. What a way can change is in its variables."""

    project: Project | None = None
    follow: Callable[[list[Node], Scope], None] | None = None  # the statements of a file
    being_sourced: list[str] = field(default_factory=list)
    n_sourced: int = 0
    first_folder: str | None = None  # R's name for the Python's folder; "" if it has none
    environment: dict[str, str] = field(default_factory=dict)  # from Sys.setenv()
    made_folders: set[str] = field(default_factory=set)  # which the Python does not make
    looked_for: set[str] = field(default_factory=set)  # by file.exists()
    read: set[str] = field(default_factory=set)  # the files that the script has read
    sinks: list[Any] = field(default_factory=list)  # what sink() diverts the output to
    layouts: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each text file written
    with_labels: dict[object, Code] = field(default_factory=dict)  # by a frame's identity
    loads: dict[str, Step] = field(default_factory=dict)  # the last into each Python variable
    fetched: set[str] = field(default_factory=set)  # Python variables that go with one of those
    saved_in: set[tuple[str, str]] = field(default_factory=set)  # a file, and a name that it holds


def outside(scope: Scope) -> Outside:
    return scope.script.settings.setdefault("outside", Outside())
