"""R's load(): which names a file holds is known only when it is opened."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

from panelform.compat.r.files.paths import PathLike, located
from panelform.errors import DataError, listing
from panelform.io import rfiles
from panelform.io.files import plain_errors
from panelform.io.request import Request


class Workspace(Mapping[str, Any]):
    """The objects of a file, and behind them those of the files loaded earlier."""

    def __init__(self, path: PathLike, earlier: Workspace | None) -> None:
        self._path = path
        self._files: list[Workspace] = [self, *(earlier._files if earlier is not None else ())]

    @cached_property
    def _saved(self) -> rfiles.Saved:
        request = Request(located(self._path))
        with plain_errors(request):
            return rfiles.Saved(request)

    def __iter__(self) -> Iterator[str]:
        return iter({name: None for file in self._files for name in file._saved.objects})

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name in file._saved.objects for file in self._files)

    def __getitem__(self, name: str) -> Any:
        for file in self._files:
            if name in file._saved.objects:
                with plain_errors(file._saved.request):
                    return file._saved.as_in_r(name)
        raise _NotLoaded(f"No loaded file holds {name}. They hold {listing(list(self), 20)}.")

    def replacing(self, name: str, value: Any = None) -> Any:
        """The last file's object of that name. If it has none, `value` is needed."""
        if name not in self._saved.objects and value is None:
            raise DataError(f"The translation took {self._path} to hold {name}, which it does not.")
        return self[name] if name in self._saved.objects else value

    def only(self) -> Any:
        """The last file's one object, as R's get(load(path))."""
        names = list(self._saved.objects)
        if len(names) != 1:
            raise DataError(f"{self._path} holds {listing(names, 20)}, where one object is needed.")
        return self[names[0]]


class _NotLoaded(DataError, KeyError):
    __str__ = DataError.__str__


def load(
    path: PathLike, earlier: Workspace | None = None, *, unchanged: Collection[str] = ()
) -> Workspace:
    """The data frames and vectors in an .RData file, as R's `load` brings them in.

    Parameters
    ----------
    path : str or path
        The file. It is opened when it is first needed.
    earlier : mapping, optional
        What `load` gave before. A name that the file lacks is looked for there.
    unchanged : list of str, optional
        Names that the code after it takes to keep their values. It is an error if the file
        holds one.

    Returns
    -------
    mapping
        Each object by its R name. `.replacing(name, value)` is this file's object, or else
        `value`, and `.only()` its one object.

    Examples
    --------
    >>> import pathlib, tempfile, rdata
    >>> import panelform as pf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "firms.RData")
    ...     rdata.write_rda(path, {"firms": pf.datasets.load("grunfeld")[["inv", "value"]]})
    ...     pf.compat.r.load(path)["firms"].shape
    (200, 2)
    """
    workspace = Workspace(path, earlier)
    if replaced := [name for name in unchanged if name in workspace._saved.objects]:
        raise DataError(
            f"In R, loading {path} replaces {listing(replaced)}, which the translation took from "
            "the script. Remove the earlier value there with rm(), or assign it after load()."
        )
    return workspace
