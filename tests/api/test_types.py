"""A type checker knows which result each model returns."""

import re
from pathlib import Path

import pytest

import panelform as pf

ROOT = Path(__file__).parents[2]
PROGRAM = """\
import panelform as pf

pf.fit("y ~ d | id + t", "castle", model="trop").att
pf.fit("y ~ d | id + t", "castle", "trop", n_bootstrap=0).atx  # refused
pf.fit("y ~ x | id", "castle", model="linear").att  # refused
pf.fit("y ~ [x ~ z]", "castle").first_stages
pf.fit("y ~ x | id", "castle", vcov="cluster").parms  # refused
pf.fit("y ~ x | id", "castle", model="from_outside").its_own_member
"""


def test_each_model_has_an_overload():
    stub = (ROOT / "panelform/api/__init__.pyi").read_text()
    assert set(re.findall(r'"(\w+)"[],]', stub)) - {"calendar"} == set(pf.list_models())


@pytest.mark.slow
def test_mypy_refuses_a_member_that_the_model_lacks(monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    program = PROGRAM + "".join(
        f'pf.fit("y ~ x", "castle", model="{name}").{member}\n'
        for name in pf.list_models()
        for member in ("params", "atx  # refused")
    )
    report = mypy.run(["--config-file=", "--ignore-missing-imports", "-c", program])[0]
    refused = [k for k, line in enumerate(program.splitlines(), 1) if line.endswith("refused")]
    assert [int(k) for k in re.findall(r"<string>:(\d+): error", report)] == refused
