"""For the tests and the docstrings' examples alike."""

import pytest


@pytest.fixture(autouse=True)
def registered_models_last_one_test(monkeypatch):
    from panelform.api import registry

    monkeypatch.setattr(registry, "_registered", {})
