"""Refuse a file that cannot fit in memory, before the system kills the process for it."""

from __future__ import annotations

from panelform.io.request import Request
from panelform.limits import check_memory

TOO_LARGE = (
    "Linear models can take it a part at a time: pf.fit(formula, "
    "dask.dataframe.read_parquet(path)), or read_csv. For other models, use fewer rows or columns."
)


def check_room(request: Request, n_rows: float, n_columns: int) -> None:
    """Eight bytes a cell in each of `request.copies` is a lower bound on what is needed."""
    what = f"{request.path.name}: its {n_columns} columns of about {n_rows:,.0f} rows"
    check_memory(n_rows * n_columns * request.copies, what, TOO_LARGE)
