"""Write the lessons without their solutions: python notebooks/handouts.py FOLDER"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).resolve().parent
HEADING = "## Solutions"


def without_solutions(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    for place, cell in enumerate(cells):
        before, heading, _ = "".join(cell["source"]).partition(HEADING)
        if heading and cell["cell_type"] == "markdown":
            rest = [cell | {"source": before.rstrip()}] if before.strip() else []
            return cells[:place] + rest
    raise ValueError(f"The lesson has no heading {HEADING!r}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write them")
    folder = parser.parse_args().folder.resolve()
    if folder == FOLDER:
        parser.error("that would overwrite the lessons; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path in sorted(FOLDER.glob("*.ipynb")):
        notebook = json.loads(path.read_text(encoding="utf-8"))
        notebook["cells"] = without_solutions(notebook["cells"])
        (folder / path.name).write_text(json.dumps(notebook, indent=1), encoding="utf-8")
        print(folder / path.name)


if __name__ == "__main__":
    main()
