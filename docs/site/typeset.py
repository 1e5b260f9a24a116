"""A Markdown extension that lets one source read well both plain and built."""

import html
import re
import textwrap
from pathlib import Path

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor

_MATH = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
_OPTIONS = Path(__file__).parents[2] / "panelform/api/options.txt"
_OPTIONS_PLACE = "<!-- options of each model -->"
_OPTION = re.compile(r"^(\w+) : (.*)\n", re.MULTILINE)
_TABLE = re.compile(r"<table>.*?</table>", re.DOTALL)


class Typeset(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Options(md), "options", 100)
        md.postprocessors.register(_Page(md), "typeset", 0)


class _Options(Preprocessor):
    """A section for each model, so that its page can link to its own options."""

    def run(self, lines: list[str]) -> list[str]:
        if _OPTIONS_PLACE not in lines:
            return lines
        _, *parts = re.split(r'(?m)^model="(\w+)"\n', _OPTIONS.read_text("utf-8"))
        sections = map(_section, parts[::2], parts[1::2])
        return "\n".join(lines).replace(_OPTIONS_PLACE, "".join(sections)).split("\n")


def _section(model: str, numpydoc: str) -> str:
    items = _OPTION.sub(r"- **`\1`** (`\2`):\n", textwrap.dedent(numpydoc))
    return f"### `{model}` options\n\n{items}"


class _Page(Postprocessor):
    def run(self, text: str) -> str:
        # The docstring of fit is read without importing it, so it still has this placeholder.
        text = text.replace("{options of each model}", "See Options of each model, below.")
        return _TABLE.sub(_unescape_bars, _MATH.sub(_typeset, text))


def _typeset(math: re.Match[str]) -> str:
    """As MathML, so that the manual needs no script and no network."""
    mathml = convert(html.unescape(math[2]), display="block" if math[1] == "div" else "inline")
    # Else a norm's first bar grows to the height of a sum beside it.
    return mathml.replace("<mo>&#x02016;", '<mo stretchy="false">&#x02016;')


def _unescape_bars(table: re.Match[str]) -> str:
    """GitHub needs a bar escaped in a table's code, and Python-Markdown keeps the backslash."""
    return table[0].replace("\\|", "|")
