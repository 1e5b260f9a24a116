"""Run the benchmarks beside the peers, and rewrite the tables and figure of docs/performance.md.

    python benchmarks/run.py [speed] [accuracy] [--data FOLDER]

The peers are installed, with this checkout, in an environment of their own. The races with plm
also need R with the packages plm and jsonlite. FOLDER holds real panels that are not bundled:
california_prop99.csv, CPS.csv and PENN.csv from the R package synthdid, and those that each script
which reads it names. Without it those scripts are skipped. The comparisons with R, in translate/
and linear/r_calls.py, are run on their own.
"""

import argparse
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
PEERS = ["pyfixest", "linearmodels", "DoubleML==0.11.*", "diff-diff", "trop", "cvxpy"]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


class Script(NamedTuple):
    path: str
    needs: str = ""  # "data" or "R"
    every_core: bool = False
    data_flag: str = ""  # before the folder, where the script does not take it by position


SCRIPTS = {
    "speed": [
        Script("linear/speed.py"),
        Script("linear/scaling.py"),
        Script("linear/options.py"),
        Script("partitioned/scaling.py", every_core=True),
        Script("counts/speed.py"),
        Script("did/speed.py"),
        Script("dynamic/speed.py", needs="R"),
        Script("plpr/speed.py"),
        Script("slcf/speed.py"),
        Script("trop/speed.py"),
        Script("trop/scaling.py", needs="data"),
    ],
    "accuracy": [
        Script("diagnostics/size.py"),
        Script("dynamic/accuracy.py"),
        Script("counts/accuracy.py"),
        Script("did/intervals.py"),
        Script("did/published.py", needs="data"),
        Script("plpr/accuracy.py"),
        Script("plpr/trust.py"),
        Script("plpr/seeds.py", needs="data", data_flag="--data"),
        Script("slcf/paper.py"),
        Script("slcf/intervals.py"),
        Script("slcf/scores.py"),
        Script("slcf/figures.py"),
        Script("trop/optimum.py", needs="data"),
        Script("trop/accuracy.py", needs="data"),
        Script("trop/factors.py"),
        Script("trop/intervals.py"),
        Script("trop/placebos.py", needs="data"),
        Script("trop/published.py", needs="data"),
    ],
}


def environment(folder: Path) -> Path:
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    install = ["-m", "pip", "install", "--quiet", "-e", f"{HERE.parent}[all]", *PEERS]
    subprocess.run([python, *install], check=True)
    return python


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kinds", nargs="*", help="speed, accuracy, or by default both")
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", default="", help="scripts whose path starts so, as in trop/")
    parser.add_argument("--venv", type=Path, default=HERE.parent / ".venv-peers")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(SCRIPTS):
        parser.error(f"choose speed or accuracy, not {', '.join(unknown)}")

    python, failed = environment(arguments.venv.resolve()), []
    available = {"": True, "data": arguments.data is not None, "R": bool(shutil.which("Rscript"))}
    for script in (script for kind in arguments.kinds or SCRIPTS for script in SCRIPTS[kind]):
        if not script.path.startswith(arguments.only):
            continue
        if not available[script.needs]:
            print(f"== {script.path}: skipped for lack of {script.needs}; its last results stay")
            continue
        print(f"== {script.path}", flush=True)
        command = [python, HERE / script.path]
        if script.needs == "data":
            command += filter(None, [script.data_flag, arguments.data])
        variables = os.environ | ({} if script.every_core else ONE_THREAD)
        if subprocess.run(command, env=variables).returncode:
            failed.append(script.path)
    if failed:
        print(f"Failed, so the page was not rewritten: {', '.join(failed)}", file=sys.stderr)
        return 1
    return subprocess.run([python, HERE / "report.py"]).returncode


if __name__ == "__main__":
    sys.exit(main())
