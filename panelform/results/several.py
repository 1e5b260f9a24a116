"""The results of one line that stands for several fits."""

from __future__ import annotations

from panelform.results.result import Result


class Results(dict[str, Result]):
    """Fits by name, in order. It prints as a table, and `fits[0]` is the first."""

    def __getitem__(self, key: str | int) -> Result:
        return list(self.values())[key] if isinstance(key, int) else super().__getitem__(key)

    def __repr__(self) -> str:
        from panelform.results.table import table

        return str(table(self))

    def _repr_html_(self) -> str | None:
        from panelform.results.table import table

        return table(self).html
