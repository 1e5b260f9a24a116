"""A call of pf.table in the making, from the arguments that R's table packages share."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from panelform.compat.r.fits.fit_statistics import BY_LIKELIHOOD
from panelform.compat.r.fits.fit_terms import flat
from panelform.compat.r.output import table_feet
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, broken, called, source
from panelform.compat.translate.core.scope import Scope, attempt
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    Gathered,
    Items,
    PastLimit,
    Unknown,
    cannot,
    is_call,
    item_names,
    spelt,
)
from panelform.compat.translate.files.paths import resolved
from panelform.compat.translate.fits.fit_members import as_own, maker_of, summarised_by
from panelform.compat.translate.flow.constants import as_text, elements
from panelform.errors import PanelformError
from panelform.results.table import MARK
from panelform.rtext.tree import Name, Node

SUFFIXES = {"tex": "latex", "html": "html", "htm": "html", "txt": "text", "md": "markdown"}
_NOT_WRITTEN = ("docx", "rtf", "png", "jpg", "pdf", "pptx", "typ")
_WORDS = ("title", "notes", "headers", "outcomes", "labels", "names", "only", "rows")
_ESCAPED = re.compile(r"\\([$%&_#])")
STRICT_STARS = (0.05, 0.01, 0.001)


@dataclass
class Table:
    arguments: Arguments
    like: str = ""  # the package whose rules table_columns() follows
    fits: list[Any] = field(default_factory=list)  # each a Fit, or several that the Python makes
    names: list[str | None] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # of pf.table
    columns: dict[str, Any] = field(default_factory=dict)  # of table_columns or table_frame
    cosmetic: list[str] = field(default_factory=list)  # arguments about looks
    missing: list[str] = field(default_factory=list)  # contents that cannot be translated
    last_given: Any = None  # which may be the list of all the fits

    @property
    def scope(self) -> Scope:
        return self.arguments.scope

    def take_models(self, given: Sequence[tuple[str | None, Node]]) -> list[Any]:
        """Other named arguments are about the table's looks. Gives what the arguments hold."""
        for key, node in given:
            if key is not None and not self._may_be_fits(key, node):
                self.cosmetic.append(key)
                continue
            self.last_given = self.scope.value(node)
            for name, fit in flattened(key, self.last_given, self.scope):
                self.names.append(name)
                self.fits.append(fit)
        return self.fits

    def _may_be_fits(self, key: str, node: Node) -> bool:
        """What cannot be translated may be a fit, unless it has an option's name, as style.tex."""
        with self.scope.apart():
            value = attempt(node, self.scope)
        is_option = "." in key and key.islower()
        return _has_fits(value) or (isinstance(value, Name | None) and not is_option)

    def require_models(self) -> None:
        if not self.fits or not all(map(_has_fits, self.fits)):
            raise cannot(f"{self.arguments.call.name}()", "it takes fits that the text makes")

    def change_fits(self, change: Callable[[Fit], Fit], entry: Any) -> Any:
        """A fit, or each of those that the Python makes, under other errors."""
        if isinstance(entry, Fit):
            return change(entry)
        if entry.fit is None or entry.kind == "effects":
            raise cannot(f"{self.arguments.call.name}()", "give these errors to each fit")
        new = change(replace(entry.fit, code=Code("fit"))).code
        if isinstance(entry, Gathered):
            each = f"[fit and {new} for fit in {entry.code}]"
            return replace(entry, code=Code(f"{R}.List({each}, {entry.code}.names)"))
        return replace(entry, code=Code(f"{{k: {new} for k, fit in {entry.code}.items()}}"))

    # Arguments that change no estimate. One that cannot be translated costs only a note.

    def optional(self, name: str, read: Callable[[Node], Any]) -> Any:
        node = self.arguments.take(name)
        return None if node is None else self.tried(name, read, node)

    def tried(self, name: str, read: Callable[[Any], Any], node: Any) -> Any:
        script = self.scope.script
        with self.scope.apart():
            try:
                value = read(node)
            except PastLimit:
                raise
            except PanelformError:
                script.blocked_by = name
            if script.blocked_by:
                self.missing.append(f"{name}=")
                return None
        return value

    def value(self, name: str) -> Any:
        return self.optional(name, self._known)

    def _known(self, node: Node) -> Any:
        value = self.scope.value(node)
        if isinstance(value, Name) or not all(
            isinstance(x, tuple | Computed | Data) for x in leaves(value, self.scope)
        ):
            raise cannot(node, "its value is not in the text")
        return value

    def items(self, name: str) -> list[Any]:
        """Constants, and the code of values that only the Python will know."""
        return self._items(self.value(name))

    def _items(self, value: Any) -> list[Any]:
        parts = [] if value is None else leaves(value, self.scope)
        return [x for part in parts for x in (part if isinstance(part, tuple) else [part.code])]

    def constants(self, name: str) -> list[Any]:
        found = self.items(name)
        if any(isinstance(item, Code) for item in found):
            self.missing.append(f"{name}=")
            return []
        return found

    def one(self, name: str, default: Any = None) -> Any:
        return next(iter(self.constants(name)), default)

    def words(self, name: str) -> list[str]:
        return ["" if item is None else as_text(item) for item in self.constants(name)]

    def text(self, *names: str) -> Any:
        found = [x for name in names for x in self.items(name) if x is not None]
        return next((x if isinstance(x, str) else as_text(x) for x in found), None) or None

    def labels(self, name: str) -> dict[str, Any]:
        return self.labels_in(self.value(name), name)

    def labels_in(self, value: Any, name: str) -> dict[str, Any]:
        """From a named vector or list. An item without a name labels itself."""
        if not isinstance(value, tuple | Items):
            self.missing += [] if value is None else [f"{name}="]
            return {}
        pairs = zip(item_names(value), map(self._items, elements(value)), strict=True)
        return {
            key or x[0]: key if x[0] is None else x[0] if isinstance(x[0], str) else as_text(x[0])
            for key, x in pairs
            if x and (key or isinstance(x[0], str))
        }

    def function(self, node: Node) -> str:
        """A function of a vector, as an R expression in x."""
        expression = Expression(self.scope, Data(Code("x")))
        text = expression.checked(expression.applied(node, Name("x")))
        if expression.context:
            raise cannot(node, "it uses the script's variables")
        return text

    def rows(self, name: str) -> list[list[Any]]:
        """Each starts with its label. From a cell that cannot be translated on, they are "?"."""
        node = self.arguments.take(name)
        if is_call(node, "list"):
            pairs = [(key, self._row(name, x)) for key, x in node.arguments if x]
        elif isinstance(value := node and self.tried(name, self.scope.value, node), Items):
            cells = (self.tried(name, self._cells, x) or ["?"] for x in value.values)
            pairs = list(zip(value.names, cells, strict=True))
        else:
            pairs = [] if value is None else [(None, self.tried(name, self._cells, value) or [])]
        return [[key, *cells] if key else cells for key, cells in pairs if cells]

    def _cells(self, value: Any) -> list[Any]:
        if not all(isinstance(x, tuple | Computed) for x in leaves(value, self.scope)):
            raise cannot("this row", "its cells are not in the text")
        return self._items(value)

    def _row(self, name: str, node: Node) -> list[Any]:
        parts = node.values if is_call(node, "c", "list") else [node]
        cells: list[Any] = []
        if self.like == "etable" and is_call(node, "list") and any(dict(node.arguments)):
            return self.tried(name, lambda x: spanned(self.scope.value(x)), node) or ["?"]
        for place, part in enumerate(parts):
            found = self.tried(name, lambda x: self._cells(self.scope.value(x)), part)
            if found is None:
                return cells + ["?"] * (len(parts) - place)
            cells += found
        return cells

    def choose_rows(self, **names: str) -> None:
        """Labels by place would land on other rows if the choice of rows were left out."""
        n_missing = len(self.missing)
        self.columns |= {key: self.items(name) for key, name in names.items()}
        if self.missing[n_missing:] and self.columns.pop("labels", None):
            self.missing.append(f"{names['labels']}=")

    def statistics(self, names: Sequence[Any]) -> list[Any]:
        """Those of the package's statistics that have a row here."""
        keys = [x if isinstance(x, str) else x[0] for x in names]
        known = [key == "." or table_feet.row_of(self.like, key) for key in keys]
        self.missing += [f"the statistic {k}" for k, x in zip(keys, known, strict=True) if not x]
        return [name for name, is_known in zip(names, known, strict=True) if is_known]

    def set_stars(self, levels: Sequence[Any], marks: Sequence[Any] = ()) -> None:
        """Without marks, the largest p-value has one star."""
        pairs = zip(levels, [*marks, *[None] * len(levels)], strict=False)
        given = {p: mark for p, mark in pairs if isinstance(p, float) and 0 < p < 1}
        usual = {"*" * n: p for n, p in enumerate(sorted(given, reverse=True), 1)}
        own = {mark: p for p, mark in given.items() if MARK.fullmatch(str(mark or ""))}
        if any(given.values()) and len(own) < len(given):
            self.missing.append("the marks of significance")
        stars = own if len(own) == len(given) and own != usual else tuple(usual.values())
        self.options["stars"] = None if stars == (0.1, 0.05, 0.01) else stars or False

    def set_below(self, kinds: Sequence[str], level: str) -> None:
        kinds = list(dict.fromkeys(kinds))
        below = Code("None") if not kinds else kinds if kinds[1:] else kinds[0]
        size, *others = self.arguments.vector(level) or (0.95,)
        self.missing += [f"{level}= after its first value"] if set(others) - {size} else []
        self.options["below"] = None if below == "se" else below
        self.options["alpha"] = round(1 - size, 12) if size != 0.95 and "ci" in kinds else None

    def is_for_all(self, name: str) -> bool:
        """Whether a switch is on. R takes one for each column, and here all columns are alike."""
        switches = self.arguments.vector(name) or ()
        self.missing += [f"{name}= for single columns"] if len(set(switches)) > 1 else []
        return any(switches)

    def set_digits(self, digits: Any, usual: int | None = None) -> None:
        self.options["digits"] = digits if type(digits) is int and 0 <= digits < 30 else usual

    def set_text(self, title: Sequence[str], notes: str = "notes") -> None:
        lines = [x if isinstance(x, str) else as_text(x) for x in self.items(notes) if x]
        self.options |= {"title": self.text(*title), "label": self.text("label")}
        self.options["notes"] = lines or None

    def set_file(self, path: Any, format: str) -> None:
        suffix = "" if isinstance(path, Code | None) else path.rpartition(".")[2].lower()
        if suffix in _NOT_WRITTEN:
            self.scope.note(f"pf.table writes no file like {path}; it is HTML here.")
            path, suffix = f"{path}.html", "html"
        path = resolved(path, self.scope) if type(path) is str else path
        self.options |= {"format": SUFFIXES.get(suffix, format), "path": path}

    def give(self, **names: str) -> None:
        """Numbers to show instead of the fits' own: a vector for each model, or NULL."""
        given: dict[str, Any] = {}
        for key, name in names.items():
            value = self.arguments.value(name)
            if value is None or value == (0,):  # texreg's default
                continue
            if not all(isinstance(x, tuple | Computed) for x in leaves(value, self.scope)):
                raise cannot(f"{name}=", "it takes a vector of numbers for each model")
            listed = value.values if isinstance(value, Items) else [value]
            each = [as_own(self.scope.known(x)) for x in listed]
            codes = [math.nan if x == (None,) else spelt(x) for x in each]  # NA is not NULL
            whole = codes[0] if isinstance(value, Computed) else _variable_of(value, codes)
            given[key] = whole or codes
        self.columns["given"] = given

    def written(self) -> Computed:
        codes = [fit.code for fit in self.fits]
        is_whole = [getattr(fit, "kind", "") for fit in self.fits] == ["fits"]
        fits: Any = codes[0] if is_whole else codes
        if any(self.names) and not self.columns.get("headers") and "panels" not in self.columns:
            if all(self.names) and len(set(self.names)) == len(codes):
                fits = dict(zip(self.names, codes, strict=True))
            elif all(isinstance(fit, Fit) for fit in self.fits):
                self.columns["headers"] = [x or f"({k})" for k, x in enumerate(self.names, 1)]
        fits = _variable_of(self.last_given, codes) or fits
        self.columns["agg"] = next(
            filter(None, map(summarised_by, self.fits)), self.columns.get("agg")
        )
        makers = [maker_of(fit) for fit in self.fits]
        models = [x.line.options.get("model") for x in self.fits if isinstance(x, Fit)]
        if "effects" in makers or not set(models) <= {None, "iv", *BY_LIKELIHOOD}:
            self.scope.note("Only least squares and likelihoods have R's statistics of fit here.")
        if "" in makers:
            self.scope.note("The statistics of these fits are defined as for lm() or felm().")
        made_by = makers[0] if len(set(makers)) == 1 else makers
        self.read_latex()
        chosen = {
            k: x for k, x in self.columns.items() if x or x is False or (k, x) == ("stats", [])
        }
        by = [] if made_by == "lm" else [made_by]
        return self.of(called(f"{R}.table_columns", fits, self.like, *by, **chosen))

    def read_latex(self) -> None:
        """R's labels are LaTeX. If they only escape signs, such as \\%, they become those signs."""
        places = [(x, key) for x in (self.options, self.columns) for key in _WORDS if key in x]
        texts = [x for held, key in places for x in flat(held[key]) if type(x) is str]
        if any(re.search(r"[\\$]", _ESCAPED.sub("", text)) for text in texts):
            self.scope.note("Labels are shown as text; pass escape=False if they hold LaTeX.")
        else:
            for held, key in places:
                held[key] = _unescaped(held[key])

    def of(self, contents: Code) -> Computed:
        scope, options = self.scope, self.options
        if left := [*dict.fromkeys([*self.cosmetic, *self.arguments.rest()])]:
            scope.note(f"pf.table has its own layout, and leaves out {', '.join(left)}.")
        if self.missing:
            lacking = ", ".join(dict.fromkeys(self.missing))
            scope.note(f"This table lacks what cannot be translated of {lacking}.")
        format = options.pop("format", None)
        is_implied = options.get("path", "") and options["path"].endswith((".csv", ".xlsx"))
        is_plain = format in (None, "text") and not options.get("path")
        shown = [] if is_plain or is_implied else [format]
        append = options.pop("append", False)
        path = options.pop("path", None) if append or _has_folder(options.get("path")) else None
        code = called("pf.table", contents, *shown, **options)
        return Computed(saving(code, path, append) if path else code, "table")


def _variable_of(value: Any, codes: list[Any]) -> Code | None:
    """The Python's own name for a list, if the codes are just its items."""
    if not isinstance(value, Items) or not value.place:
        return None
    items = [f"{value.place}[{source(key)}]" for key in value.keys]
    return Code(value.place) if codes == items else None


def _unescaped(value: Any) -> Any:
    if isinstance(value, list):
        return [_unescaped(x) for x in value]
    if isinstance(value, dict):
        return {key: _unescaped(x) for key, x in value.items()}
    return _ESCAPED.sub(r"\1", value) if type(value) is str else value


def spanned(row: Any) -> list[str]:
    """etable's cells, where a name with a number stands for that many of them."""
    return [
        x
        for key, item in zip(item_names(row), elements(row), strict=True)
        for x in _repeated(key, item)
    ]


def _repeated(key: str | None, item: Any) -> list[str]:
    if not isinstance(item, tuple) or len(item) != 1:
        raise cannot("this row", "its cells are not in the text")
    return [key] * min(item[0], 99) if key and type(item[0]) is int else [as_text(item[0])]


def saving(table: Code, path: Any, append: bool = False) -> Code:
    """The Python makes no folders elsewhere, and a missing one must not stop the later fits."""
    method = f"{broken(table, width=70)}.save"
    return called(method, path, append=append or None, anywhere=_has_folder(path) or None)


def _has_folder(path: Any) -> bool:
    return isinstance(path, Code) or "/" in (path or "") or "\\" in (path or "")


def _has_fits(value: Any) -> bool:
    value = value.stand_in if isinstance(value, Unknown) else value
    if isinstance(value, Items):
        return any(map(_has_fits, value.values))
    return isinstance(value, Fit) or getattr(value, "kind", "") in ("fits", "effects")


def leaves(value: Any, scope: Scope) -> list[Any]:
    """What a list holds, at any depth."""
    value = scope.known(value)
    if not isinstance(value, Items):
        return [value]
    return [leaf for item in value.values for leaf in leaves(item, scope)]


def flattened(name: str | None, value: Any, scope: Scope) -> list[tuple[str | None, Any]]:
    if not isinstance(value, Items):
        return [] if value == () else [(name, value)]
    pairs = zip(value.names, value.values, strict=True)
    return [x for key, item in pairs for x in flattened(key, scope.known(item, "?"), scope)]
