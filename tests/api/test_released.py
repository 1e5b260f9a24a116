"""Programs written for the last release keep their imports and their numbers."""

import json
from importlib import import_module
from pathlib import Path

import pytest
from released_calls import CALLS, label, numbers

import panelform as pf

RELEASED = json.loads((Path(__file__).parents[1] / "reference/released.json").read_text())


@pytest.mark.parametrize("call", CALLS, ids=label)
def test_a_call_keeps_its_numbers(call):
    assert numbers(call) == pytest.approx(RELEASED[label(call)], rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("api", "fit"),
        ("registry", "register"),
        ("description", "describe"),
        ("experiments", "monte_carlo"),
        ("panel_view", "plot_panel"),
        ("models.model", "Model"),
    ],
)
def test_a_public_name_imports_from_where_it_was_defined(module, name):
    assert getattr(import_module(f"panelform.{module}"), name) is getattr(pf, name)
