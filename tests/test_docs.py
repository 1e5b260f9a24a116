"""Every Python block of the README and the manual runs, a page's blocks in one namespace."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from panelform.api import registry

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES_WITH_CODE = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")]


@pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")  # some pages show one
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: str(page.relative_to(ROOT)))
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    namespace = {"__name__": "__main__"}
    for block in blocks:
        code = re.sub(f"(?m)^{block[1]}", "", block[2])
        padding = "\n" * text.count("\n", 0, block.start(2))  # so that tracebacks give the line
        exec(compile(padding + code, page, "exec"), namespace)
    plt.close("all")
