"""Run the lessons, and fail on any error or unexpected warning.

A cell tagged `warns` must raise a PanelformWarning. No other warning, and nothing else on stderr,
is allowed. The assertions of checks.toml run after their cells. The files change only with --save.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
import tomllib
from pathlib import Path

import matplotlib.font_manager  # noqa: F401  builds the font cache, which a kernel would announce
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

FOLDER = Path(__file__).resolve().parent
CELL_TIMEOUT = 300
COLOURS = re.compile(r"\x1b\[[0-9;]*m")
# Python's own format names a temporary file, which would be saved with the outputs.
ONE_LINE_WARNINGS = (
    "import warnings; warnings.formatwarning = "
    "lambda message, category, *rest, **more: f'{category.__name__}: {message}\\n'; del warnings"
)


def run_checked(notebook: NotebookNode, checks: dict[str, str]) -> list[str]:
    """Run the lesson with its checks, and leave it numbered as if they had not been there."""
    own = list(notebook.cells)
    if lost := checks.keys() - {cell.id for cell in own}:
        return [f"checks.toml names cells that the lesson lacks: {sorted(lost)}"]
    notebook.cells = []
    for cell in own:
        notebook.cells.append(cell)
        if cell.id in checks:
            notebook.cells.append(nbformat.v4.new_code_cell(checks[cell.id]))
    problems = run(notebook)
    notebook.cells = own
    for number, cell in enumerate((cell for cell in own if cell.cell_type == "code"), start=1):
        for counted in (cell, *cell.outputs):
            if "execution_count" in counted:
                counted.execution_count = number
    return problems


def run(notebook: NotebookNode) -> list[str]:
    """Execute the notebook in place, in a new kernel, and return what went wrong."""
    client = NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=CELL_TIMEOUT,
        record_timing=False,
        coalesce_streams=True,
        extra_arguments=[
            f"--IPKernelApp.code_to_run={ONE_LINE_WARNINGS}",
            "--IPKernelApp.log_level=ERROR",
            "--HistoryManager.enabled=False",
        ],
    )
    try:
        client.execute()
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return [COLOURS.sub("", str(error))]
    return [
        f"{cell.id}: {problem}"
        for cell in notebook.cells
        if cell.cell_type == "code"
        for problem in warning_problems(cell)
    ]


def warning_problems(cell: NotebookNode) -> list[str]:
    stderr = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
    lines = stderr.splitlines()
    if "warns" not in cell.metadata.get("tags", ()):
        return lines
    if not lines:
        return ["the cell is tagged `warns`, but gave no warning"]
    return [line for line in lines if not line.startswith("PanelformWarning: ")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="by default, every lesson")
    parser.add_argument("--save", action="store_true", help="store the outputs of those that pass")
    arguments = parser.parse_args()
    paths = arguments.paths or sorted(FOLDER.glob("*.ipynb"))
    if not paths:
        parser.error(f"no notebooks in {FOLDER}")
    for path in paths:
        if not path.is_file():
            parser.error(f"no such notebook: {path}")

    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"  # else no figures
    n_failed, checks = 0, tomllib.loads((FOLDER / "checks.toml").read_text(encoding="utf-8"))
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        problems = run_checked(notebook, checks.get(path.stem, {}))
        print(f"{'FAILED' if problems else 'ok'} {path.name}", *problems, sep="\n  ", flush=True)
        n_failed += bool(problems)
        if arguments.save and not problems:
            notebook.metadata.language_info = {"name": "python"}  # not this run's versions
            nbformat.write(notebook, path)
    return 1 if n_failed else 0


if __name__ == "__main__":
    sys.exit(main())
