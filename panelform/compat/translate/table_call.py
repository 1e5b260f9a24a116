"""A call of pf.table in the making, from the arguments that R's table packages share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called, source
from panelform.compat.translate.constants import as_text, elements
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.values import (
    Computed,
    Data,
    Fit,
    Items,
    cannot,
    item_names,
)
from panelform.errors import FormulaError
from panelform.rtext.tree import Node

_SUFFIXES = {"tex": "latex", "html": "html", "htm": "html", "txt": "text", "md": "markdown"}
_SUFFIXES |= {"csv": "csv", "xlsx": "excel"}
_STATISTICS = {"n": "nobs", "nobs": "nobs", "rsq": "rsquared", "r.squared": "rsquared"}
_STATISTICS |= {"adj.rsq": "rsquared_adj", "adj.r.squared": "rsquared_adj", "f": "fvalue"}
_STATISTICS |= {"ll": "llf", "r2": "rsquared", "wr2": "rsquared_within"}


@dataclass
class Table:
    arguments: Arguments
    fits: list[Any] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # of pf.table
    rows: dict[str, Any] = field(default_factory=dict)  # of table_rows
    cosmetic: list[str] = field(default_factory=list)

    def take_models(
        self, given: Sequence[tuple[str | None, Node]], takes_names: bool = True
    ) -> None:
        """Other named arguments are about the table's looks."""
        scope, names = self.arguments.scope, []
        for key, node in given:
            value = scope.value(node) if key is None else attempt(node, scope)
            if key is not None and not isinstance(value, Fit):
                self.cosmetic.append(key)
                continue
            for name, fit in _flattened(key, value, scope):
                names.append(name)
                self.fits.append(fit)
        are_split = [getattr(fit, "kind", "") == "fits" for fit in self.fits]
        if not self.fits or not (all(isinstance(x, Fit) for x in self.fits) or are_split == [True]):
            is_data = any(
                isinstance(x, Data) or getattr(x, "kind", "") == "shown" for x in self.fits
            )
            reason = (
                "a table of data is no regression table"
                if is_data
                else "it takes fits that the text makes"
            )
            raise cannot(f"{self.arguments.call.name}()", reason)
        if takes_names and all(names):
            self.options["names"] = names

    def styled(self, name: str, read: Callable[[Arguments, str], Any]) -> Any:
        """An argument that changes no number. One that is not spelt out is left out, and noted."""
        scope = self.arguments.scope
        with scope.apart():
            try:
                value = read(self.arguments, name) if self.arguments.has(name) else None
            except FormulaError:
                value = None
                self.cosmetic.append(name)
            if scope.script.blocked_by:
                self.cosmetic.append(name)
                return None
        return value

    def text(self, *names: str) -> str | None:
        return next(filter(None, (" ".join(self.words(name)) for name in names)), None)

    def words(self, name: str) -> list[str]:
        return self.styled(name, _words) or []

    def patterns(self, name: str) -> list[Any] | None:
        return list(self.arguments.vector(name) or ()) or None

    def labels(self, name: str) -> dict[str, str]:
        value = self.styled(name, Arguments.value)
        if not isinstance(value, tuple | Items):
            return {}
        pairs = zip(item_names(value), elements(value), strict=True)
        return {
            key or str(x[0]): str(x[0] if x and x[0] is not None else key)
            for key, x in pairs
            if isinstance(x, tuple) and (x or key)
        }

    def set_names(self, names: Sequence[str]) -> None:
        if names and isinstance(self.fits[0], Fit):
            self.options["names"] = [*names, *[""] * len(self.fits)][: len(self.fits)]

    def set_file(self, name: str, format: str) -> None:
        path = next(iter(self.words(name)), None)
        suffix = path and path.rpartition(".")[2].lower()
        if path and suffix not in _SUFFIXES and suffix not in ("doc", "xls"):
            self.arguments.scope.note(f"pf.table writes no file like {path}; it is HTML here.")
            path, suffix = f"{path}.html", "html"
        self.options |= {"format": _SUFFIXES.get(suffix or "", format), "path": path}

    def set_rows(self, lines: Sequence[tuple[Any, list[Any]]]) -> None:
        """Each is a label and its cells; R leaves the missing ones empty, or repeats a lone one."""
        rows: dict[Any, list[Any]] = {}
        for label, cells in lines if isinstance(self.fits[0], Fit) else ():
            while label in rows:
                label = f"{label} "
            rows[label] = [*cells, *[""] * len(self.fits)][: len(self.fits)]
        self.options["rows"] = rows or None

    def set_statistics(self, names: Sequence[str]) -> None:
        known = [_STATISTICS[name.lower()] for name in names if name.lower() in _STATISTICS]
        if unknown := [name for name in names if name.lower() not in _STATISTICS]:
            self.cosmetic.append(f"the statistics {', '.join(unknown)}")
        lines = [fit.line for fit in self.fits if isinstance(fit, Fit)]
        absorb = [
            x.package != "plm" and " | " in x.formula for x in lines
        ]  # R counts their effects
        inclusive = ["rsquared_inclusive"] if any(absorb) else []
        if inclusive and "rsquared_adj" in known:
            self.cosmetic.append("the adjusted R-squared")
        meant = {"rsquared": inclusive if absorb and all(absorb) else ["rsquared", *inclusive]}
        meant |= {"rsquared_adj": []} if inclusive else {}
        known = [x for name in known for x in meant.get(name, [name])]
        self.options["stats"] = ["effects", *known] if names else None

    def give_errors(self, name: str, df: Callable[[Fit], Any]) -> None:
        """Standard errors, one vector for each model; NULL leaves a model its own."""
        given = self.arguments.value(name)
        if given is None:
            return
        scope = self.arguments.scope
        listed = [scope.known(x) for x in given.values] if isinstance(given, Items) else [given]
        for place, errors in enumerate(listed[: len(self.fits)]):
            if errors in ((), (None,)):
                continue
            if getattr(errors, "kind", "") != "coefficients" or not isinstance(
                self.fits[place], Fit
            ):
                raise cannot(f"{name}=", "it takes the standard errors of fits, by name")
            fit = self.fits[place]
            self.fits[place] = replace(
                fit, code=called(f"{R}.coeftest", fit.code, errors.code, df=df(fit))
            )

    def refuse(self, *names: str) -> None:
        for name in names:
            if self.arguments.has(name):
                raise cannot(
                    f"{name}= of {self.arguments.call.name}()", "it changes the numbers shown"
                )

    def written(self) -> Computed:
        scope, options = self.arguments.scope, self.options
        is_listed = isinstance(self.fits[0], Fit)
        fits: Any = [fit.code for fit in self.fits] if is_listed else self.fits[0].code
        rows = {name: value for name, value in self.rows.items() if value}
        if (
            rows.keys() == {"names"}
            and all(name.isidentifier() for name in rows["names"])
            and self.arguments.call.name in ETABLES
        ):
            options["labels"] = rows.pop("names")
        if rows and is_listed and not all(code.isidentifier() for code in fits):
            fits = scope.hold(scope.script.fresh("fits"), Computed(Code(source(fits)))).code
        if left := [*dict.fromkeys([*self.cosmetic, *self.arguments.rest()])]:
            scope.note(f"pf.table has its own layout, and leaves out {', '.join(left)}.")
        if any(
            mark in source([options.get(x) for x in ("title", "names", "notes", "rows")] + [rows])
            for mark in ("\\\\", "$")
        ):
            scope.note("Labels are shown as text; pass escape=False if they hold LaTeX.")
        format = options.pop("format", None)
        code = called(
            "pf.table",
            fits,
            *([] if format in (None, "text") and not options.get("path") else [format]),
            **options,
        )
        return Computed(
            Code(f"{code[:-1]}, **{called(f'{R}.table_rows', fits, **rows)})") if rows else code,
            "table",
        )


def _words(arguments: Arguments, name: str) -> list[str]:
    value = arguments.value(name)
    parts = elements(value) if isinstance(value, Items) else [value]
    if not all(isinstance(part, tuple) for part in parts):
        raise cannot(name, "its value is not spelt out in the text")
    return ["" if item is None else as_text(item) for part in parts for item in part]


def _flattened(name: str | None, value: Any, scope: Scope) -> list[tuple[str | None, Any]]:
    if not isinstance(value, Items):
        return [(name, value.fit if getattr(value, "kind", "") == "effects" else value)]
    pairs = zip(value.names, value.values, strict=True)
    return [
        x for key, item in pairs if item != () for x in _flattened(key, scope.known(item), scope)
    ]


def cells_of(value: Any) -> list[Any]:
    if not isinstance(value, tuple | Items | Computed):
        raise cannot("this row", "its cells are not spelt out in the text")
    if isinstance(value, Computed):
        return [value.code]
    return [
        x
        for item in elements(value)
        for x in (
            ["" if item[0] is None else as_text(item[0])]
            if isinstance(item, tuple) and len(item) == 1
            else cells_of(item)
        )
    ]


def extra_lines(arguments: Arguments, name: str) -> list[tuple[Any, list[Any]]]:
    """stargazer's rows start with their label; the other packages name theirs."""
    value = arguments.value(name)
    listed = (
        zip(value.names, value.values, strict=True)
        if isinstance(value, Items)
        and (
            any(value.names)
            or not all(
                isinstance(x, Computed) or (isinstance(x, tuple) and len(x) == 1)
                for x in value.values
            )
        )
        else [(None, value)]
    )
    rows = [(key, cells_of(item)) for key, item in listed]
    return [(key, cells) if key else (cells[0], cells[1:]) for key, cells in rows if cells]


ETABLES = ("etable", "esttable", "esttex")
