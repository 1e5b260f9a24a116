"""`help()` is enough: every public name, member and option is described."""

import dataclasses
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import panelform as pf
from panelform.api import option_help
from panelform.api.registry import get_model

PUBLIC_MODULES = ["", ".datasets", ".simulate", ".diagnostics", ".compat.plm", ".compat.xtdml"]
PUBLIC_MODULES += [".compat.r"]
NAMES = [
    f"panelform{module}.{name}"
    for module in PUBLIC_MODULES
    for name in import_module(f"panelform{module}").__all__
] + ["panelform.inference.covariance.Covariance", "panelform.panel.Absorber"]
RECORD = Path(__file__).with_name("public_names.txt").read_text()
RESULT_CLASSES = re.findall(r"(?m)^panelform\S+", RECORD.partition("[members]")[2])


def described(doc):
    """The names that have an entry of their own in a numpydoc section."""
    entries = re.findall(r"(?m)^([\w*][\w*, ]*?)(?: : .*)?\n    \S", doc)
    return {name.strip("*") for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_has_parameters_and_an_example(name):
    value = pkgutil.resolve_name(name)
    doc = inspect.getdoc(value)
    if inspect.ismodule(value):
        assert doc
        return
    assert "\nExamples\n--------\n" in doc
    assert ">>> " in doc
    if inspect.isfunction(value):
        assert "\nReturns\n-------\n" in doc
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        assert set(inspect.signature(value).parameters) - described(doc) == set()


@pytest.mark.parametrize("path", RESULT_CLASSES)
def test_every_member_of_a_result_is_described(path):
    kind = pkgutil.resolve_name(path)
    in_class_docs = set().union(*(described(inspect.getdoc(own) or "") for own in kind.__mro__))
    listed = getattr(kind, "_listed_fields", [field.name for field in dataclasses.fields(kind)])
    undescribed = {name for name in listed if not name.startswith("_")} - in_class_docs
    for name, member in inspect.getmembers_static(kind):
        is_member = inspect.isfunction(member) or hasattr(member, "__set_name__")
        if is_member and not name.startswith("_") and not inspect.getdoc(getattr(kind, name)):
            undescribed.add(name)
    assert undescribed == set()


@pytest.mark.parametrize("name", pf.list_models())
def test_help_lists_each_option_as_it_is_declared(name):
    model = get_model(name)
    text = option_help.describe_options(model)
    assert text.rstrip() in pf.fit.__doc__, "run: python tests/api/record.py"
    assert set(model.option_names) - described(inspect.cleandoc(text)) == set()


def test_help_lists_the_options_of_a_model_from_outside(outside_model):
    assert re.search(r'model="ridge"\n.*\n\n    penalty', pf.fit.__doc__)
