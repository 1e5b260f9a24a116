"""A Markdown extension that lets one source read well both plain and built."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

_MATH = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
_OPTIONS = Path(__file__).parents[2] / "panelform/api/options.txt"
_TABLE = re.compile(r"<table>.*?</table>", re.DOTALL)


class Typeset(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Page(md), "typeset", 0)


class _Page(Postprocessor):
    def run(self, text: str) -> str:
        # The docstring of fit is read without importing it, so its options are filled in here.
        text = text.replace("{options of each model}", html.escape(_OPTIONS.read_text("utf-8")))
        return _TABLE.sub(_unescape_bars, _MATH.sub(_typeset, text))


def _typeset(math: re.Match[str]) -> str:
    """As MathML, so that the manual needs no script and no network."""
    mathml = convert(html.unescape(math[2]), display="block" if math[1] == "div" else "inline")
    # Else a norm's first bar grows to the height of a sum beside it.
    return mathml.replace("<mo>&#x02016;", '<mo stretchy="false">&#x02016;')


def _unescape_bars(table: re.Match[str]) -> str:
    """GitHub needs a bar escaped in a table's code, and Python-Markdown keeps the backslash."""
    return table[0].replace("\\|", "|")
