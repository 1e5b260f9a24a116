"""Finding the files that an R script names."""

import os
import re
from pathlib import Path

from panelform.compat.r.expressions.vectors import alphabetical
from panelform.errors import DataError, warn
from panelform.io.files import existing

PathLike = str | os.PathLike[str]


def is_absolute(path: str) -> bool:
    """On any system, since scripts come from all of them."""
    return path.startswith(("/", "\\", "~")) or path[1:2] == ":" or "://" in path


def found(path: PathLike) -> Path | None:
    """The file or folder. Another machine's is looked for by its end, from the working one."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The path of a file is needed; received {type(path).__name__}.")
    typed = os.fsdecode(path)
    slashed = typed.replace("\\", "/")
    for own in map(os.path.expanduser, (typed, slashed)):
        if os.path.exists(own):
            return Path(own)
    parts = [x for x in slashed.partition("?")[0].split("/") if x] if is_absolute(typed) else []
    tails = (Path(*parts[start:]) for start in range(1, len(parts)))
    return next((tail for tail in tails if os.path.exists(tail)), None)


def located(path: PathLike) -> Path:
    """As `found`, with an error if there is none, and a warning if it is another's stand-in."""
    file = found(path) or existing(path)
    if is_absolute(os.fsdecode(path)) and not file.is_absolute():
        warn(f"{os.fsdecode(path)} is not on this machine, so {file} is read in its place.")
    return file


def list_files(
    path: PathLike = ".",
    pattern: str | None = None,
    *,
    full_names: bool = False,
    recursive: bool = False,
    ignore_case: bool = False,
) -> list[str]:
    """The files in a folder, as R's `list.files` picks and orders them.

    Parameters
    ----------
    path : str or path
        The folder. One that does not exist has no files, and a file lists itself.
    pattern : str, optional
        A regular expression that a file's name must hold. A `*` at its start is passed over.
    full_names : bool, default False
        Whether each name starts with `path`.
    recursive : bool, default False
        Whether the files of the folders inside are listed, in place of those folders.
    ignore_case : bool, default False
        Whether `pattern` takes capitals and small letters alike.

    Returns
    -------
    list of str
        In alphabetical order, without hidden files.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import panelform as pf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("B.csv", "a.csv", "notes.txt"):
    ...         pathlib.Path(folder, name).touch()
    ...     pf.compat.r.list_files(folder, "*.csv")
    ['a.csv', 'B.csv']
    """
    folder = found(path)
    if folder is None or folder.is_file():
        return [] if folder is None else [os.fsdecode(path)]
    try:
        wanted = re.compile((pattern or "").lstrip("*"), re.I if ignore_case else 0)
    except re.error as error:
        raise DataError(f"pattern={pattern!r} is no regular expression: {error}.") from None
    files = (x for x in folder.rglob("*") if x.is_file()) if recursive else folder.glob("*")
    inside = (x.relative_to(folder) for x in files if wanted.search(x.name))
    names = [x.as_posix() for x in inside if not any(part[0] == "." for part in x.parts)]
    start = f"{os.fsdecode(path)}/" if full_names else ""
    return [start + name for name in sorted(names, key=alphabetical)]
