"""Each idea has one home."""

import ast
import graphlib
import re
from pathlib import Path

import panelform as pf

PACKAGE = Path(pf.__file__).parent
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}


def files_with(pattern, under=""):
    return {n for n, text in SOURCES.items() if n.startswith(under) and re.search(pattern, text)}


def test_estimators_know_nothing_of_plm_or_of_r_calls():
    # These two keep a released member that plm_quirks fills in.
    assert files_with(r"plm|pgmm|r_call", "models/") == {
        "models/gmm/result.py",
        "models/linear/result.py",
    }


def test_advice_has_one_word_and_one_channel():
    assert files_with(r"(?i)doubts|caution") == set()
    # parallel.py only repeats what a worker issued.
    assert files_with(r"warnings\.warn\(") == {"errors.py", "parallel.py"}


def test_the_translators_modules_import_one_another_in_no_circle():
    imports = {
        f"panelform.{name[:-3].replace('/', '.')}": {
            module
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.ImportFrom)
            for module in (node.module, *(f"{node.module}.{x.name}" for x in node.names))
        }
        for name, text in SOURCES.items()
        if name.startswith("compat/translate/")
    }
    order = list(graphlib.TopologicalSorter(imports).static_order())  # a circle raises
    places = [order.index(f"panelform.compat.translate.{x}") for x in ("core.scope", "interpreter")]
    assert places == sorted(places)
