"""The R code in a file: a script, a console's transcript, R Markdown, Quarto or Sweave."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import takewhile

from panelform.rtext.tokens import split_at

_FENCE = re.compile(r"([\t >]*+)(`{3,}+)\s*+(.*)")
_R_CHUNK = re.compile(r"\{\s*[rR](?:[ ,](.*))?\}.*")
_R_LISTING = re.compile(r"\{?\s*\.?[rR]\b(?!-)(.*)")  # which knitr shows and does not run
_SWEAVE_CHUNK = re.compile(r"\s*<<(.*)>>=\s*")
_INCLUDED = re.compile(r"\s*\{\{<\s*include\s+(\S+)\s*>\}\}\s*")
_REUSED = re.compile(r"\s*<<[^<>]+>>\s*")
_FALSE = ("F", "FALSE", "false", "False", "no", "0")
_TRUE = ("T", "TRUE", "true", "True", "yes", "1")


def decoded(content: bytes) -> str:
    """The text of a file in UTF-8, in UTF-16 or in Windows' Latin-1."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4:  # UTF-16 without its mark
        return content.decode("utf-16-le" if odd > even else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def code_of(text: str) -> str:
    """The R code that the text would run, each line in its place."""
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    chunks = list(_chunks(lines, _R_CHUNK)) or list(_chunks(lines, _R_LISTING))
    if not chunks and text.lstrip().startswith(">"):
        return "\n".join(x.lstrip()[1:] if x.lstrip()[:1] in (">", "+") else "" for x in lines)
    if not chunks and not (lines[0].strip() == "---" and _header(lines)):
        return "\n".join(lines)
    found = map(_INCLUDED.fullmatch, lines)
    kept = [f"knit_child({json.dumps(_unquoted(x[1]))})" if x else "" for x in found] + [""]
    kept[0] = _parameters(_header(lines)) or kept[0]
    for start, options, body in chunks:
        code = _run_by(options, body)
        kept[start : start + len(code)] = code
    return "\n".join(kept)


def _chunks(lines: list[str], kind: re.Pattern[str]) -> Iterator[tuple[int, str, list[str]]]:
    """The line on which each chunk opens, its options, and its lines."""
    for start, line in enumerate(lines):
        fence = _FENCE.fullmatch(line)
        opening = kind.fullmatch(fence[3]) if fence else _SWEAVE_CHUNK.fullmatch(line)
        if opening:
            indent = fence[1] if fence else ""
            following = (lines[k] for k in range(start + 1, len(lines)))
            body = takewhile(_is_inside, following)
            yield start, opening[1] or "", [x.removeprefix(indent.rstrip()) for x in body]


def _is_inside(line: str) -> bool:
    return not (_FENCE.fullmatch(line) or _SWEAVE_CHUNK.fullmatch(line) or line.strip() == "@")


def _run_by(header: str, body: list[str]) -> list[str]:
    """A chunk's lines with one for each fence, which stands for what its options do."""
    options = _options(header, body)
    condition = options.get("eval", "TRUE")
    if condition in _FALSE or _unquoted(options.get("engine", "R")).upper() != "R":
        return []
    body = [f"eval({json.dumps(x.strip())})" if _REUSED.fullmatch(x) else x for x in body]
    first = ""
    for option, function in (("child", "knit_child"), ("file", "source"), ("ref.label", "eval")):
        if option in options:
            first, body = f"{function}({options[option]})", [""] * len(body)
    if found := re.search(r"(?:readLines|read_utf8)\((.*)\)", options.get("code", "")):
        first, body = f"source({found[1]})", [""] * len(body)
    return [first, *body] if condition in _TRUE else [f"if ({condition}) {{ {first}", *body, "}"]


def _options(header: str, body: list[str]) -> dict[str, str]:
    """Each option as R text, from between the braces or from `#|` lines."""
    options = {}
    marked = [x.strip()[2:].strip() for x in takewhile(lambda x: x.strip()[:2] == "#|", body)]
    for line in (header.strip().rstrip("}"), *marked):
        if (pair := re.fullmatch(r"([\w.-]+):\s+(.*)", line)) and line in marked:
            options[pair[1].replace("-", ".")] = _from_yaml(pair[2])
            continue
        for part in split_at(line, ","):
            key, equals, value = part.partition("=")
            if equals and key.strip() and value.strip():
                options[key.split()[-1]] = value.strip()
    return options


def _header(lines: list[str]) -> list[str]:
    """The lines of the YAML at the top of a document."""
    if lines[0].strip() != "---":
        return []
    header = list(takewhile(lambda line: line.strip() not in ("---", "..."), lines[1:]))
    return header if len(header) < len(lines) - 1 else []


def _parameters(header: list[str]) -> str:
    """The header's `params:` as an assignment."""
    if "params:" not in (header := [line.rstrip() for line in header]):
        return ""
    own = takewhile(lambda line: line[:1] in " #", header[header.index("params:") + 1 :])
    pairs = [x for line in own if (x := re.fullmatch(r"( +)([\w.]+):\s*(.*)", line))]
    values: dict[str, str] = {}
    for pair in pairs:
        is_parameter = pair[1] == pairs[0][1]
        if is_parameter or pair[2] == "value":
            values[pair[2] if is_parameter else [*values][-1]] = _from_yaml(pair[3])
    return f"params <- list({', '.join(f'`{name}` = {x}' for name, x in values.items())})"


def _from_yaml(text: str) -> str:
    """A value of one line as R text. Any other is a call that nothing translates."""
    text = text.strip() if text.strip()[:1] in "\"'" else text.partition(" #")[0].strip()
    if text.startswith(("!r ", "!expr ")):
        return _unquoted(text.partition(" ")[2].strip())
    if re.fullmatch(r"\[[^\[\]]*\]", text):
        return f"c({', '.join(map(_from_yaml, split_at(text[1:-1], ',')))})"
    if text.lower() in ("true", "yes", "false", "no"):
        return "TRUE" if text.lower() in _TRUE else "FALSE"
    if re.fullmatch(r"-?\d+(\.\d+)?|NULL", text):
        return text
    if text[:1] in "|>{[&*!" or (text[0] in "\"'" and text == _unquoted(text)):
        return "yaml()"
    return json.dumps(_unquoted(text), ensure_ascii=False)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
