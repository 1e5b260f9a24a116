"""The public names are kept for good, so none may leave, change or arrive by accident.

`public_names.txt` is the record. Add to it when a release adds something; never take from it.
"""

import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import panelform as pf
from panelform.api.registry import get_model
from panelform.cli import main

PUBLIC_MODULES = ["", ".datasets", ".simulate", ".diagnostics", ".compat.plm", ".compat.xtdml"]
PUBLIC_MODULES += [".compat.r"]
FOR_NEW_MODELS = ["panelform.inference.covariance.Covariance", "panelform.panel.Absorber"]


def recorded(section):
    text = (Path(__file__).parent / "public_names.txt").read_text()
    return text.partition(f"[{section}]\n")[2].partition("\n\n")[0].splitlines()


def spelt(parameter):
    """`name` or `name=default`; a default that is no plain value is only marked."""
    plain = isinstance(parameter.default, str | int | float | tuple | None)
    if not plain and parameter.default is not parameter.empty:
        parameter = parameter.replace(default=...)
    return parameter.replace(annotation=parameter.empty)


def signature(name, value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return name
    parameters = map(spelt, inspect.signature(value).parameters.values())
    return f"{name}{inspect.Signature(parameters)}".replace("=Ellipsis", "=...")


def signatures():
    names = [
        f"panelform{module}.{name}"
        for module in PUBLIC_MODULES
        for name in importlib.import_module(f"panelform{module}").__all__
    ]
    return [signature(name, pkgutil.resolve_name(name)) for name in names + FOR_NEW_MODELS]


def options():
    return [
        f"{name}: {option.name}={option.default!r}"
        for name in pf.list_models()
        for option in dataclasses.fields(get_model(name).options)
    ]


def test_functions_and_classes_keep_their_arguments_and_defaults():
    assert sorted(signatures()) == sorted(recorded("signatures"))


def test_models_keep_their_options_and_defaults():
    assert sorted(options()) == sorted(recorded("options"))


def test_results_keep_their_members():
    assert recorded("members")
    for line in recorded("members"):
        path, *members = line.split()
        kind = pkgutil.resolve_name(path)
        present = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
        assert {
            name for name in members if name not in present and not hasattr(kind, name)
        } == set()


def test_commands_keep_their_flags(capsys):
    assert recorded("flags")
    for line in recorded("flags"):
        command, *flags = line.split()
        assert main([command, "--help"]) == 0
        assert set(flags) <= set(capsys.readouterr().out.split())


def test_only_public_modules_export_names():
    package = Path(pf.__file__).parent
    exporting = {
        ".".join(("", *path.parent.relative_to(package).parts))
        for path in package.rglob("*.py")
        if "\n__all__ = " in path.read_text(encoding="utf-8")
    }
    assert exporting == set(PUBLIC_MODULES)
