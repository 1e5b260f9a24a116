"""The arguments of R's readers, as options of pf.compat.r.read."""

import codecs
from typing import Any

from panelform.compat.r.files.rules import Rules
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import Items, Named, cannot, is_call, item_names, named
from panelform.compat.translate.flow import constants
from panelform.rtext.tree import Call, Operation

# Each package's parameters after the file, in R's order.
FORMALS = {
    "base": "header sep quote dec fill comment.char ... col.names row.names na.strings colClasses "
    "nrows skip check.names strip.white stringsAsFactors as.is fileEncoding encoding",
    "readr": "col_names col_types col_select id locale na quoted_na quote comment trim_ws skip "
    "n_max guess_max name_repair",
    "fread": "sep sep2 dec quote nrows header na.strings stringsAsFactors skip select drop "
    "colClasses col.names check.names encoding strip.white fill",
    "readxl": "sheet range col_names col_types na trim_ws skip n_max guess_max .name_repair",
    "openxlsx": "sheet startRow colNames rowNames detectDates rows cols check.names na.strings",
    "xlsx": "sheetIndex sheetName rowIndex startRow endRow colIndex header",
    "haven": "encoding col_select skip n_max",
    "foreign": "convert.dates convert.factors missing.type convert.underscore",
    "readstata13": "convert.factors generate.factors encoding fromEncoding convert.underscore",
    "spss": "use.value.labels to.data.frame",
    "sheet names": "",
    "stored": "col_select",
}
_IDLE = "show_col_types progress showProgress verbose lazy num_threads nThread altrep data.table"
_IDLE += " as_data_frame escape_double fill to.data.frame integer64 encoding fromEncoding reencode"
_IDLE += " warn.missing.labels setclass trust refhook"
_ONLY_DEFAULTS = {"skip_empty_rows": True, "generate.factors": False, "convert.dates": True}
_ONLY_DEFAULTS |= {"skipEmptyRows": True, "skipEmptyCols": True, "blank.lines.skip": True}
_ONLY_DEFAULTS |= {"missing.type": False}
_OPTIONS: dict[str, tuple[str, type]] = {
    **dict.fromkeys(["sep", "delim"], ("sep", str)),
    **dict.fromkeys(["comment", "comment.char"], ("comment", str)),
    **dict.fromkeys(["trim_ws", "strip.white"], ("trim", bool)),
    **dict.fromkeys(["convert.factors", "use.value.labels"], ("labels", bool)),
    **dict.fromkeys(["header", "colNames"], ("header", bool)),
    "dec": ("dec", str),
    "quote": ("quote", str),
    "stringsAsFactors": ("factors", bool),
    "detectDates": ("dates", bool),
}
_FREADS_SEPARATORS = {" ": "", "": "\x1f", "\n": "\x1f"}  # any blanks; none, so whole lines
_LETTERS = {"c": "text", "d": "double", "i": "integer", "n": "number", "l": "logical"}
_LETTERS |= {"f": "factor", "D": "date", "T": "date", "?": "guess", "_": "skip", "-": "skip"}
_WORDS = {"character": "c", "text": "c", "numeric": "d", "double": "d", "integer": "i"}
_WORDS |= {"integer64": "i", "number": "n", "logical": "l", "factor": "f", "Date": "D", "date": "D"}
_WORDS |= {"IDate": "D", "POSIXct": "T", "datetime": "T", "guess": "?", "NULL": "_", "skip": "_"}
_WORDS |= {"blank": "_"}
_REPAIRS = {"unique": "unique", "unique_quiet": "unique", "check_unique": "unique"}
_REPAIRS |= {"universal": "universal", "universal_quiet": "universal", "minimal": "minimal"}


def options_of(arguments: Arguments, rules: Rules) -> dict[str, Any]:
    """Those that differ from the reader's own defaults. An argument left over is refused."""
    options = {}
    for name, (option, kind) in _OPTIONS.items():
        if arguments.has(name):
            options[option] = arguments.one(name, kind)
    options |= _names(arguments, rules) | _rows(arguments) | _sheet(arguments) | _locale(arguments)
    for name in filter(arguments.has, ("na", "na.strings")):
        options["na"] = tuple("NA" if x is None else str(x) for x in arguments.vector(name) or ())
    for name in filter(arguments.has, ("col_types", "colClasses")):
        options["types"] = _types(arguments.value(name), name, rules)
    if rules.package == "fread" and arguments.has("fill"):
        options["fill"] = arguments.one("fill", bool)
    if rules.package == "fread" and options.get("sep") in _FREADS_SEPARATORS:
        options["sep"] = _FREADS_SEPARATORS[options["sep"]]
    if rules.labels == "whole" and options.get("labels", True):
        options["labels"] = arguments.one("nonint.factors", bool) or "whole"
    if arguments.has("as.is"):
        options["factors"] = not arguments.one("as.is", bool)
    if arguments.one("rowNames", bool):
        options["row_names"] = 1
    if labels := arguments.vector("row.names"):
        if len(labels) > 1 or isinstance(labels[0], bool):
            raise cannot(arguments.call, "row.names= translates as one column")
        options["row_names"] = labels[0]
    if len(options.get("sep", "")) > 1 and options.pop("sep") != "auto":
        raise cannot(arguments.call, "its separator has more than one character")
    for name, default in _ONLY_DEFAULTS.items():
        if arguments.one(name, bool, default) != default:
            raise cannot(arguments.call, f"{name}= has no counterpart here")
    arguments.finish([*_IDLE.split(), "nonint.factors"])
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in options.items()
        if value != getattr(rules, name)
    }


def _names(arguments: Arguments, rules: Rules) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if (given := arguments.vector("col_names")) and given != (True,):
        options = {"header": False, "names": None if given == (False,) else given}
    if arguments.has("col.names"):
        options["names"] = tuple(arguments.texts("col.names"))
    if (is_checked := arguments.one("check.names", bool)) is not None:
        unchecked = "minimal" if rules.repair == "check" else rules.repair
        options["repair"] = "check" if is_checked else unchecked
    for name in filter(arguments.has, ("name_repair", ".name_repair")):
        options["repair"] = _REPAIRS[arguments.choice(name, _REPAIRS)]
    return options


def _rows(arguments: Arguments) -> dict[str, Any]:
    options: dict[str, Any] = {}
    counts = {"skip": "skip", "nrows": "n_rows", "n_max": "n_rows", "guess_max": "guess_max"}
    for name in filter(arguments.has, counts):
        (count,) = arguments.vector(name) or (None,)
        if not isinstance(count, int | float) or (
            count != int(min(count, 2**62)) and count < 2**62
        ):
            raise cannot(f"{name} = {count}", "it takes a whole number")
        is_all = not 0 <= count < 2**31
        options[counts[name]] = (2**31 if name == "guess_max" else None) if is_all else count
    if start := arguments.one("startRow", int):
        options["skip"] = start - 1
    return options


def _sheet(arguments: Arguments) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name in filter(arguments.has, ("sheet", "which", "sheetIndex", "sheetName")):
        value = arguments.value(name)
        options["sheet"] = value[0] if isinstance(value, tuple) else value.code
    if cells := arguments.one("range", str):
        sheet, _, options["range"] = cells.rpartition("!")
        options |= {"sheet": sheet.strip("'")} if sheet else {}
    rows, columns = (
        next(filter(None, map(arguments.vector, names)), ())
        for names in (("rows", "rowIndex"), ("cols", "colIndex"))
    )
    if rows or columns:
        if arguments.has("startRow") or any(x and x != _run(x) for x in (rows, columns)):
            raise cannot(arguments.call, "its rows and columns must each be one run")
        options["range"] = ":".join(
            f"{_letters(columns[k]) if columns else ''}{rows[k] if rows else ''}" for k in (0, -1)
        )
    return options


def _run(places: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(range(places[0], places[0] + len(places)))


def _letters(place: int) -> str:
    return _letters((place - 1) // 26) + chr(65 + (place - 1) % 26) if place > 0 else ""


def _locale(arguments: Arguments) -> dict[str, Any]:
    given = arguments.vector("locale") or ()
    parts = dict(zip(item_names(given), given, strict=True))
    if unknown := parts.keys() - {"decimal_mark", "grouping_mark", "encoding", "tz", None}:
        raise cannot(arguments.call, f"a locale's {unknown.pop()} has no counterpart here")
    options: dict[str, Any] = {}
    if parts.keys() & {"decimal_mark", "grouping_mark"}:
        point = parts.get("decimal_mark", "," if parts.get("grouping_mark") == "." else ".")
        options = {"dec": point, "thousands": parts.get("grouping_mark", ".,"[point == "."])}
    typed = str(arguments.one("fileEncoding", str) or parts.get("encoding") or "utf-8")
    if not typed.lower().replace("-", "").startswith(("utf", "ucs")):  # these are found anyway
        try:
            options["encoding"] = codecs.lookup(typed).name
        except LookupError:
            raise cannot(arguments.call, f"the encoding {typed} is not known") from None
    return options


def _types(value: Any, name: str, rules: Rules) -> Any:
    """A list of the columns' types, or a dict by their names."""
    if isinstance(value, Items) and all(isinstance(x, tuple) for x in value.values):
        pairs = [(k, x) for k, item in zip(value.names, value.values, strict=True) for x in item]
        pairs = [(x, k) for k, x in pairs] if rules.package == "fread" else pairs
        value = named((x for _, x in pairs), (k for k, _ in pairs))
    elif isinstance(value, tuple) and len(value) == 1 and rules.package == "readr":
        value = value if any(item_names(value)) else tuple(str(value[0]))
    if not isinstance(value, tuple):
        raise cannot(f"{name}=", "the types are not spelt out in the text")
    kinds, names = [_kind(item) for item in value], item_names(value)
    if any(names) and not all(isinstance(x, str) for x in names):
        raise cannot(f"{name}=", "give the types of all columns by name, or of all by place")
    return dict(zip(names, kinds, strict=True)) if any(names) else tuple(kinds)


def _kind(item: Any) -> str:
    word, _, format = ("?" if item is None else str(item)).partition(" ")
    if (letter := _WORDS.get(word, word)) not in _LETTERS:
        raise cannot(f"the type {word}", "it has no counterpart here")
    return f"{_LETTERS[letter]} {format}".strip()


def _columns(call: Call, scope: Scope) -> Items:
    """readr's cols(), as a list of its letters."""
    given = [(key, scope.value(node)) for key, node in call.arguments if node is not None]
    others = [(".default", ("_",))] if call.name == "cols_only" else []
    return constants.listed([*given, *others], scope)


def _column(call: Call, scope: Scope) -> tuple[str]:
    arguments = Arguments(call, "format" if "date" in call.name else "...", scope)
    format = arguments.one("format", str, "")
    arguments.finish()
    return (f"{_WORDS[call.name.removeprefix('col_')]} {format}".strip(),)


def _locale_of(call: Call, scope: Scope) -> Named:
    return constants.combined([(key, scope.value(x)) for key, x in call.arguments if x], scope)


def _bounds(call: Call, scope: Scope) -> tuple[str]:
    """cell_rows() and cell_cols(), as a range."""
    ends = Arguments(call, "x", scope).vector("x") or ()
    if call.name == "cell_cols":
        ends = tuple(_letters(x) if isinstance(x, int) else x for x in ends)
    first, last = ("" if x is None else str(x) for x in (ends[0], ends[-1]))
    return (first if ":" in first else f"{first}:{last}",)


def chosen_columns(arguments: Arguments) -> list[tuple[str | None, Any]]:
    """The selection that a reader makes, as the arguments of select()."""
    if dropped := arguments.take("drop"):
        return [(None, Operation("-", (dropped,)))]
    chosen = arguments.take("select") or arguments.take("col_select")
    if is_call(chosen, "c", "list") and arguments.call.name != "fread":
        return [(key, x) for key, x in chosen.arguments if x]
    if is_call(chosen, "c", "list") and any(key for key, _ in chosen.arguments):
        raise cannot(chosen, "give the columns' types in colClasses=")
    return [(None, chosen)] if chosen else []


_TYPES = "character double integer number logical factor date datetime guess skip"

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["cols", "cols_only"], _columns),
    **{f"col_{kind}": _column for kind in _TYPES.split()},
    **dict.fromkeys(["locale", "default_locale"], _locale_of),
    **dict.fromkeys(["cell_rows", "cell_cols"], _bounds),
}
