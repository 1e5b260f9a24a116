"""Python source from values. All text from the script passes through `source`, so stays text."""

import json
import keyword
import math
import re
import unicodedata
from functools import lru_cache
from itertools import pairwise
from typing import Any

from panelform.errors import FormulaError

MAX_STATEMENT = 200_000  # characters of Python
R = "pf.compat.r"
_TAKEN_NAMES = {"pf", "tuple", "len", "sorted", "list", "range", "print", "float", "round", "str"}
_TAKEN_NAMES |= {"zip", "enumerate", "globals", "RuntimeError", "int"}
_STRING = r"""f?"(?:[^"\\]|\\.)*"|f?'(?:[^'\\]|\\.)*'"""
_STRING_OR_NAME = re.compile(rf"({_STRING})|(?<![\w.])(\w+)")
_STRING_OR_MARK = re.compile(rf"{_STRING}|[][(){{}},]")
_FIELD = re.compile(r"{(?:[\w.]+\()?(\w+)")  # of an f-string: its variable, perhaps in a call
_OPPOSITES = {" is not ": " is ", " is ": " is not ", " not in ": " in ", " in ": " not in "}


class Code(str):
    """Python source, written into the line as it is."""

    __slots__ = ()


def source(value: Any) -> str:
    if isinstance(value, Code):
        return value
    if isinstance(value, str):
        is_plain = '"' not in value and value.isprintable()
        return json.dumps(value, ensure_ascii=False) if is_plain else repr(str(value))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{source(k)}: {source(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple) and len(value) > 1:
        return f"({', '.join(map(source, value))})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(source, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if not isinstance(value, int | float | None):
        raise FormulaError("Cannot translate this value: it has no spelling in Python.")
    return repr(value)


def called(function: str, *values: Any, **options: Any) -> Code:
    named = (f"{name}={source(value)}" for name, value in options.items() if value is not None)
    return checked(f"{function}({', '.join([*map(source, values), *named])})")


def checked(code: str) -> Code:
    if len(code) > MAX_STATEMENT:
        raise FormulaError(
            f"Cannot translate this: its Python passes {MAX_STATEMENT:,} characters."
        )
    return Code(code)


def broken(code: str, indent: str = "", width: int = 100) -> str:
    """A call, or a list of calls, that is too long for its line, with a line for each part."""
    if len(indent + code) <= width:
        return code
    depth, cuts = 0, []
    for mark in _STRING_OR_MARK.finditer(code):
        before, depth = depth, depth + (mark[0] in "([{") - (mark[0] in ")]}")
        cuts += (
            [mark.end()]
            if (before, depth) in ((0, 1), (1, 0)) or (depth, mark[0]) == (1, ",")
            else []
        )
        if (before, depth) == (1, 0):
            break
    if len(cuts) < 2 or cuts[-1] != len(code):
        return code
    head, holds_calls = code[: cuts[0]], "(" in re.sub(_STRING, "", code[cuts[0] :])
    is_list = holds_calls and re.search(r"(^|=|: )[\[{]$", head)
    if not (is_list or re.search(r"\w\($", head)) or " for " in _outline(code[cuts[0] : -1]):
        return code
    inner = indent + "    "
    arguments = (broken(code[start : end - 1].strip(), inner) for start, end in pairwise(cuts))
    lines = "".join(f"\n{inner}{text}," for text in arguments if text)
    return f"{head}{lines}\n{indent}{code[-1]}"


def negated(condition: str) -> Code:
    outline = _outline(condition)
    if " and " in outline or " or " in outline:
        return Code(f"not ({condition})")
    if condition.startswith("not "):
        return unwrapped(condition.removeprefix("not "))
    for yes, no in _OPPOSITES.items():
        if outline.count(yes) == 1 == condition.count(yes):
            return Code(condition.replace(yes, no))
    return Code(f"not {condition}")


def connected(word: str, *conditions: str) -> Code:
    """Joined by `and` or `or`."""
    parts = (f"({x})" if " or " in _outline(x) and word == "and" else x for x in conditions)
    return Code(f" {word} ".join(parts))


def unwrapped(code: str) -> Code:
    return Code(code[1:-1] if _outline(code) == "()" else code)


def _outline(code: str) -> str:
    """Without what is inside strings and brackets."""
    depth, end, kept = 0, 0, ""
    for mark in _STRING_OR_MARK.finditer(code):
        kept += "" if depth else code[end : mark.start()]
        before, depth = depth, depth + (mark[0] in "([{") - (mark[0] in ")]}")
        kept += mark[0] if before + depth == 1 else ""
        end = mark.end()
    return kept + code[end:]


def python_name(name: str) -> Code:
    """R's my.data is my_data."""
    plain = "".join(c if f"_{c}".isidentifier() else "_" for c in name)
    plain = unicodedata.normalize("NFKC", plain if plain.isidentifier() else f"_{plain}")
    is_taken = keyword.iskeyword(plain) or plain in _TAKEN_NAMES or plain.startswith("__")
    return Code(f"{plain}_" if is_taken else plain)


@lru_cache(maxsize=4096)
def names_used(code: str) -> frozenset[str]:
    """The words outside strings and attributes, and the frames that an f-string names."""
    found = _STRING_OR_NAME.findall(code)
    filled_in = (name for text, _ in found if text[:1] == "f" for name in _FIELD.findall(text))
    return frozenset([*(name for _, name in found), *filled_in])
