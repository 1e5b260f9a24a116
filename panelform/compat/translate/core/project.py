"""The R files of a project's folder. Nothing outside it is ever opened."""

import os
import posixpath
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

from panelform.compat.r.files.paths import is_absolute
from panelform.errors import FormulaError
from panelform.rtext.documents import code_of, decoded
from panelform.rtext.script import MAX_LENGTH, parse
from panelform.rtext.tree import Node

MAX_TOTAL = 5 * MAX_LENGTH  # bytes in all the files that are read
_MAX_FOLDERS = 2_000  # that are searched for a file's name
_SUFFIXES = (".r", ".rmd", ".qmd")


@dataclass
class Project:
    """Each file is known by its path inside `folder`, with forward slashes."""

    folder: Path
    parsed: dict[str, list[Node]] = field(default_factory=dict)
    _n_bytes: int = 0

    def find(self, typed: str, working: str = ".") -> str | None:
        """The file that R opens from the folder `working`, or the one that ends most like it."""
        path = posixpath.normpath(typed.replace("\\", "/"))
        for near in (posixpath.normpath(posixpath.join(working, path)), path):
            if self._is_inside(near):
                return near
        return _by_tail(path, self._names)

    def files_in(self, typed: str) -> list[str]:
        """Those directly in the one folder that ends most like this path."""
        folders = sorted({posixpath.dirname(name) for name in self._names})
        folder = "" if typed == "." else _by_tail(typed.replace("\\", "/").rstrip("/"), folders)
        return [name for name in self._names if posixpath.dirname(name) == folder]

    def statements(self, name: str) -> list[Node]:
        if name not in self.parsed:
            try:
                with (self.folder / name).open("rb") as file:
                    content = file.read(MAX_TOTAL + 1 - min(self._n_bytes, MAX_TOTAL))
            except OSError as error:
                raise FormulaError(f"Cannot read {name}: {error.strerror}.") from None
            self._n_bytes += len(content)
            if self._n_bytes > MAX_TOTAL:
                raise FormulaError(f"With {name}, the files pass the limit of {MAX_TOTAL:,} bytes.")
            self.parsed[name] = parse(code_of(decoded(content)), name)
        return self.parsed[name]

    def _is_inside(self, name: str) -> bool:
        if is_absolute(name) or name.startswith("..") or not name.lower().endswith(_SUFFIXES):
            return False
        try:
            file = (self.folder / name).resolve()
            is_code = file.suffix.lower() in _SUFFIXES
            return is_code and file.is_relative_to(self.folder) and file.is_file()
        except (OSError, ValueError, RuntimeError):  # a name that no file can have; a ring of links
            return False

    @cached_property
    def _names(self) -> list[str]:
        names = []
        for parent, folders, files in islice(os.walk(self.folder), _MAX_FOLDERS):
            folders[:] = sorted(x for x in folders if x[0] != "." and x not in ("renv", "packrat"))
            inside = Path(parent).relative_to(self.folder)
            names += [(inside / x).as_posix() for x in files if x.lower().endswith(_SUFFIXES)]
        return sorted(filter(self._is_inside, names))


def _by_tail(path: str, names: list[str]) -> str | None:
    """The one name with the longest end in common, since the author's folders may come first.

    A relative path may have lost those only if its whole rest is a name.
    """
    parts = [part for part in path.casefold().split("/") if part != ".."]
    for start in range(1 if path.startswith("..") else len(parts)):
        tail = "/" + "/".join(parts[start:])
        whole = [name for name in names if f"/{name}".casefold() == tail]
        found = [name for name in names if f"/{name}".casefold().endswith(tail)]
        found = whole if (start and not is_absolute(path)) or (whole and "/" in tail[1:]) else found
        if found:
            return found[0] if len(found) == 1 else None
    return None


def opened(folder: object) -> Project:
    if not isinstance(folder, str | os.PathLike) or not os.path.isdir(os.path.expanduser(folder)):
        raise FormulaError(f"folder= must be a folder that exists; received {folder!r:.200}.")
    return Project(Path(folder).expanduser().resolve())
