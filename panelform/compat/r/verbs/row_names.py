"""The column of row names that R's readers keep and pf.read leaves out."""

import os
import re
from pathlib import Path

import pandas as pd

_UNNAMED_FIRST = re.compile(rb'(?:\xef\xbb\xbf)?(?:""|"?Unnamed: 0"?)?([,;\t])')


def keep_row_names(
    data: pd.DataFrame, path: str | os.PathLike[str], name: str = "X"
) -> pd.DataFrame:
    """Put back a text file's unnamed first column, so that columns are counted as in R.

    Parameters
    ----------
    data : DataFrame
        What `pf.read` made of the file. It is not changed.
    path : str or path
        The file, which is not compressed.
    name : str
        R's name for that column.

    Returns
    -------
    DataFrame
        `data` itself if the file has no such column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import panelform as pf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "firms.csv")
    ...     pf.datasets.load("grunfeld").to_csv(path)
    ...     list(pf.compat.r.keep_row_names(pf.read(path), path))[:2]
    ['X', 'firm']
    """
    path = Path(path).expanduser()
    with path.open("rb") as file:
        found = _UNNAMED_FIRST.match(file.read(20))
    if not found or data.columns[0] == "column_1":  # pf.read has kept it
        return data
    first = pd.read_csv(path, sep=found[1].decode(), usecols=[0], encoding_errors="replace")
    kept = data.reset_index(drop=True)
    kept.insert(0, name, first.iloc[: len(data), 0].to_numpy(), allow_duplicates=True)
    return kept
