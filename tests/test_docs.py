"""Every Python block of the README and the manual runs, and prints what the page shows.

A page's blocks share one namespace. A text block right after one is its output, and an image after
that is its figure. `python tests/test_docs.py PAGE...` writes both anew.
"""

import contextlib
import io
import math
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import panelform as pf

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(
    r"^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```\n"
    r"(?:\n*```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n*!\[[^]]*\]\((?P<figure>[^)]+\.png)\))?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES_WITH_CODE = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")]


def run(page):
    """Each block, with what it printed. Its figures stay open until the next one runs."""
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    namespace = {"__name__": "__main__"}
    for block in blocks:
        code = re.sub(f"(?m)^{block['indent']}", "", block["code"])
        padding = "\n" * text.count("\n", 0, block.start("code"))  # for tracebacks' line numbers
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore" if "# warns" in code else "error", pf.PanelformWarning)
            exec(compile(padding + code, page, "exec"), namespace)
        yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        plt.close("all")


def rounded_like(shown, printed):
    """`printed`, with the page's own digits where another machine's rounding could explain them."""
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    for k in range(1, min(len(ours), len(theirs)), 2):
        last_digit = 0 if "e" in theirs[k] else 10.0 ** -len(theirs[k].partition(".")[2])
        if math.isclose(float(ours[k]), float(theirs[k]), rel_tol=1e-3, abs_tol=1.5 * last_digit):
            ours[k] = theirs[k]
    return "".join(ours)


@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_runs_and_shows_what_it_prints(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in run(page):
        if block["figure"]:
            assert (page.parent / block["figure"]).exists()
        if block["output"] is not None and not os.environ.get("PANELFORM_OLD_DEPENDENCIES"):
            assert rounded_like(block["output"], printed).split() == block["output"].split(), (
                f"run: python tests/test_docs.py {page.relative_to(ROOT)}"
            )


def refresh(page):
    text, outputs = page.read_text(encoding="utf-8"), []
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block, printed in run(page):
            if block["output"] is not None:
                outputs.append((block.span("output"), printed))
            if block["figure"] and plt.get_fignums():
                plt.savefig(page.parent / block["figure"], dpi=100, metadata={"Software": None})
    for (start, end), printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES_WITH_CODE:
        refresh(chosen)
