import os

import pytest

# Small matrices run slower on several threads, and the tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def outside_model():
    """Registers a model from outside the package, for one test."""
    from outside_model import RIDGE

    from panelform.api import registry

    return registry.register(RIDGE)
