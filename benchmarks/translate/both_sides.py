"""Run scripts in R and, translated, in Python, on their projects' own data, and compare the fits.

    python benchmarks/translate/both_sides.py FOLDER ANSWERS [--only TEXT] [--why]

FOLDER is as for coverage.py, and ANSWERS is a folder in which R's numbers are kept between runs.
A data file is found by its name anywhere in the project, since scripts hold their authors' paths.
A package's data set NAME is given to both sides if the project has supplied/NAME.rds.
This runs other people's R. Its usual ways to reach outside are disabled, which stops accidents
but not malice: use a machine that you can throw away, with no network.
"""

import argparse
import ast
import collections
import contextlib
import hashlib
import io
import json
import re
import subprocess
import tempfile
import warnings
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd
from coverage import KINDS, scripts_of

import panelform as pf
from panelform.compat.translate.core.code import python_name
from panelform.compat.translate.data.assignments import sides
from panelform.rtext.tree import Call, Name, walk

DATA = (".csv", ".tsv", ".txt", ".dat", ".dta", ".sav", ".xls", ".xlsx", ".rds", ".rda", ".rdata")
WRITERS = {"save", "savefig", "write_text", "to_csv", "to_excel", "to_stata", "to_parquet"}


def jobs_of(project, answers):
    """The scripts that fit a model and name one of the project's data files."""
    files = {x.name.lower(): str(x) for x in project.rglob("*") if x.suffix.lower() in DATA}
    for path, (text, statements) in scripts_of(project).items():
        named = {name: file for name, file in files.items() if name in text.lower()}
        words = set(re.findall(r"[\w.]+", text))
        supplied = {x.stem: str(x) for x in project.glob("supplied/*.rds") if x.stem in words}
        calls = (x for statement in statements or () for x in walk(statement))
        if (named or supplied) and any(
            isinstance(x, Call) and KINDS.get(x.name) == "models" for x in calls
        ):
            yield {
                "project": str(project),
                "path": path,
                "text": text,
                "files": named,
                "supplied": supplied,
                "statements": [
                    {"text": x.span.text, "line": x.span.line, "name": _target(x)}
                    for x in statements
                ],
                "output": str(answers / f"{hashlib.sha1(text.encode()).hexdigest()}.json"),
            }


def _target(statement):
    target = sides(statement)[0]
    return python_name(target.name) if isinstance(target, Name) else ""


def run_in_r(jobs, answers):
    if waiting := [job for job in jobs if not Path(job["output"]).exists()]:
        (answers / "jobs").write_text(json.dumps(waiting))
        script = Path(__file__).with_suffix(".R")
        with tempfile.TemporaryDirectory() as folder:
            command = ["Rscript", script, answers / "jobs"]
            subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL)


class Redirected(ast.NodeTransformer):
    """Files are read from the project, and written to the working folder."""

    def visit_Call(self, node):
        self.generic_visit(node)
        name = getattr(node.func, "attr", "")
        finder = "_to_read" if re.match("read|load$", name) else name in WRITERS and "_to_write"
        is_bundled = ast.unparse(node.func).endswith("datasets.load")
        if finder and node.args and not is_bundled:
            node.args[0] = ast.Call(ast.Name(finder, ast.Load()), [node.args[0]], [])
        for keyword in node.keywords:
            if keyword.arg in ("file", "path"):
                keyword.value = ast.Call(ast.Name("_to_write", ast.Load()), [keyword.value], [])
        return node


def run_in_python(job, failed_in_r):
    """The translation's fits, its last frames, and the errors of lines that R could run."""
    fits, errors = [], []

    def to_read(path):
        name = PureWindowsPath(str(path)).name
        if Path(name).is_file():
            return name
        if name.lower() not in job["files"]:
            raise FileNotFoundError(name)
        return job["files"][name.lower()]

    def keep(value, name):
        if isinstance(value, pf.Result):
            fits.append((name, value))

    names = {"pf": pf, "_to_read": to_read, "_to_write": lambda x: PureWindowsPath(x).name}
    names["print"] = lambda *values, **_: [keep(value, "") for value in values]
    for name, path in job["supplied"].items():
        names[python_name(name)] = pf.compat.r.read(path, "readRDS")
    try:
        code = pf.translate(job["text"], folder=job["project"]).code
    except pf.FormulaError:
        code = ""
    for statement in ast.parse(code).body:
        line = ast.unparse(statement)
        stored = [x for x in ast.walk(statement) if isinstance(getattr(x, "ctx", 0), ast.Store)]
        assigned = [x.id for x in stored if isinstance(x, ast.Name)]
        statement = Redirected().visit(statement)
        # A summary is text, so its fit is looked at instead.
        source = re.sub(r"^(print\(.*)\.summary\(\)\)$", r"\1)", ast.unparse(statement))
        try:
            if isinstance(statement, ast.Expr):
                keep(eval(source, names), "")
            else:
                exec(source, names)
        except Exception as error:
            for name in assigned:
                names.pop(name, None)
            words = {x.id for x in ast.walk(statement) if isinstance(x, ast.Name)}
            if not (isinstance(error, NameError | FileNotFoundError) or words & failed_in_r):
                errors.append(f"{line[:200]} => {type(error).__name__}: {str(error)[:200]}")
        for name in assigned:
            keep(names.get(name), name)
    return fits, {k: x for k, x in names.items() if isinstance(x, pd.DataFrame)}, errors


def frame_difference(ours, versions):
    """Nothing if the frame is one that R had by that name, since later steps may be comments."""
    for theirs in versions:
        found = f"{len(ours)} rows for {theirs['rows']}" if len(ours) != theirs["rows"] else ""
        for name, expected in (theirs["columns"] or {}).items() if not found else ():
            column = ours[name] if list(ours.columns).count(name) == 1 else None
            if column is None or column.dtype.kind not in "fiub" or column.isna().all():
                continue  # a column that is not translated is left missing
            values = column.to_numpy(float, na_value=np.nan)
            values = values[np.isfinite(values)]
            sums = [len(column) - len(values), values.sum()]
            if not np.allclose(sums, np.array(expected, float), 1e-6, 1e-7 * abs(values).sum()):
                found = found or f"{name} has {sums} (missing, sum) for {expected}"
        if not found:
            break
    return found


def difference(ours, theirs):
    """Rows are matched by size, since the two sides name terms differently."""
    tables = np.column_stack([ours.params, ours.bse]), np.array(theirs, float).reshape(-1, 2)
    ours, theirs = (x[np.argsort(x[:, 0])] for x in tables)
    if ours.shape != theirs.shape:
        return "other terms"
    slack = 1e-3 * np.nan_to_num(theirs[:, 1], posinf=0) + 1e-5 * abs(theirs[:, 0]) + 1e-12
    if (abs(ours[:, 0] - theirs[:, 0]) > slack).any():
        return "other estimates"
    is_close = np.allclose(np.sort(ours[:, 1]), np.sort(theirs[:, 1]), 1e-3, 1e-12, equal_nan=True)
    return "equal" if is_close else "other errors"


def compared(in_r, in_python):
    """Each of R's fits with its outcome and our fit. Those of one name are paired in order."""
    counts = collections.Counter(fit["name"] for fit in in_r)
    turns = collections.Counter()
    for theirs in in_r:
        name = theirs["name"]
        ours = [fit for own, fit in in_python if own == name]
        differences = [difference(fit, theirs["table"]) for fit in ours]
        turns[name] += 1
        if "equal" in differences:
            yield "equal", theirs, None
        elif len(ours) == counts[name]:
            yield differences[turns[name] - 1], theirs, ours[turns[name] - 1]
        else:
            yield "not made, or not paired", theirs, None


def outcomes(job, in_r):
    """The count of each outcome in one script, and a line on each fault."""
    failed = set(map(python_name, in_r["failed"]))
    quiet = contextlib.redirect_stdout(io.StringIO())
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet:
        fits, frames, errors = run_in_python(job, failed)
    counts = collections.Counter({"lines that raise": len(errors)})
    faults = [f"raises: {error}" for error in errors]
    for outcome, theirs, ours in compared(in_r["fits"], fits):
        # Most summaries repeat a fit that has a name, so only coeftest() is counted without one.
        if theirs["name"] or theirs["kind"] == "coeftest":
            counts[outcome] += 1
            if ours is not None:
                faults.append(f"{outcome}: line {theirs['line']}, {theirs['kind']}, {ours.formula}")
    for name, versions in (in_r["frames"] or {}).items():
        if (variable := python_name(name)) in frames and variable not in failed:
            found = frame_difference(frames[variable], versions)
            counts["frames that differ" if found else "equal frames"] += 1
            faults += [f"frame {name}: {found}"] if found else []
    return +counts, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("answers", type=Path)
    parser.add_argument("--only", default="", help="the scripts whose path holds this text")
    parser.add_argument("--why", action="store_true", help="show each difference and error")
    options = parser.parse_args()
    answers = options.answers.resolve()
    answers.mkdir(parents=True, exist_ok=True)
    projects = [x for x in sorted(options.folder.resolve().iterdir()) if _may_hold(x, options.only)]
    jobs = [job for project in projects for job in jobs_of(project, answers)]
    jobs = [job for job in jobs if options.only in f"{job['project']}/{job['path']}"]
    run_in_r(jobs, answers)
    totals, projects = collections.Counter(), set()
    warnings.simplefilter("ignore")
    for job in jobs:
        in_r = json.loads(Path(job["output"]).read_text())
        if not (in_r.get("fits") or in_r.get("frames")):
            continue
        own, faults = outcomes(job, in_r)
        totals += own
        projects.add(job["project"])
        print(f"{Path(job['project']).name}/{job['path']}: {dict(own)}", flush=True)
        for fault in faults if options.why else ():
            print("   ", " ".join(fault.split()))
    print(f"{len(projects)} projects: {dict(totals)}")


def _may_hold(project, text):
    return "/" not in text or text.partition("/")[0] in project.name


if __name__ == "__main__":
    main()
