"""Run the R calls that `explain` shows for random linear fits, and compare R's numbers with ours.

Needs Rscript with plm, fixest, lmtest and jsonlite. A call is "equal" if every slope's estimate,
error and p-value agree to 1e-5; if not, its comment must have said that they would differ.
"""

import argparse
import json
import random
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import panelform as pf

HERE = Path(__file__).parent
FULL = pd.read_csv(HERE.parents[1] / "tests" / "reference" / "linear_panel.csv")
FULL = FULL.assign(lat=48 + FULL.id * 37 % 23 / 4, lon=5 + FULL.id * 53 % 19 / 3)
PANELS = {"full": FULL, **{name: FULL[FULL[name] == 1] for name in ("unbalanced", "holed")}}
TERMS = ["x1 + x2", "x1 + lag(x2)", "x1 + diff(x2) + lead(z1, 2)", "[d1 ~ z1 + z2] + x1"]
EFFECTS = ["pooled", "id", "t", "id + t", "within", "id + state^t", "id[t]", "id[t] + t"]
EFFECTS += ["fd", "fd + t", "re", "re + t", "between", "cre"]
ERRORS = [None, None, "robust", "HC0", "HC2", "cluster", "~t", "~state", "~id + t", "CR2"]
ERRORS += ["driscoll_kraay", pf.NeweyWest(2), "beck_katz", pf.Conley("lat", "lon", 90)]
RUNNER = """
suppressMessages(library(plm)); fixest::setFixest_nthreads(1)
run <- function(path, code) {
  data <- read.csv(path)
  found <- tryCatch(suppressMessages(suppressWarnings({
    m <- eval(parse(text = code))
    table <- if (inherits(m, "coeftest")) m else
      if (inherits(m, "fixest")) fixest::coeftable(m) else coef(summary(m))
    lapply(c(1, 2, 4), function(j) unname(table[, j]))
  })), error = function(e) list())
  cat("@", jsonlite::toJSON(found, digits = 12, na = "null"), "\\n")
}
"""


def draw(rng):
    terms = rng.choice(TERMS)
    arguments = {
        "model": "iv" if "~" in terms else "linear",
        "index": ("id", "t"),
        "vcov": rng.choice(ERRORS),
        "ssc": rng.choice([None] * 5 + ["plm", "plm", "stata", "none", "linearmodels"]),
        "weights": rng.choice([None] * 4 + ["w"]),
        "subset": rng.choice([None] * 6 + ["t > 2", "t != 5 & x1 > -2"]),
    }
    return f"y ~ {terms} | {rng.choice(EFFECTS)}", rng.choice(list(PANELS)), arguments


def verdict(fit, table, said):
    if table:
        theirs = np.array(table, dtype=float).T
        ours = fit.tidy().drop("Intercept", errors="ignore")[["estimate", "std_error", "p_value"]]
        rows = [np.abs(theirs[:, 0] - estimate).argmin() for estimate in ours["estimate"]]
        if np.allclose(theirs[rows], ours, rtol=1e-5, atol=1e-9):
            return "equal"
    return "differs, and says so" if said else "differs in silence"


def main(n_draws, seed):
    rng, jobs = random.Random(seed), []
    for formula, panel, arguments in (draw(rng) for _ in range(n_draws)):
        try:
            fit = pf.fit(formula, PANELS[panel], **arguments)
        except pf.PanelformError:
            continue
        explanation = pf.explain(formula, PANELS[panel], **arguments)
        text, _, comment = explanation.plan.r_call.partition("  # ")
        said = "nearest only" in comment or "R differs" in str(explanation)
        jobs += [(fit, panel, code, said) for code in text.split(", or ") if code]
    with tempfile.TemporaryDirectory() as folder:
        for name, data in PANELS.items():
            data.to_csv(Path(folder, name), index=False)
        lines = [f"run({json.dumps(panel)}, {json.dumps(code)})" for _, panel, code, _ in jobs]
        Path(folder, "calls.R").write_text(RUNNER + "\n".join(lines))
        printed = subprocess.check_output(["Rscript", "calls.R"], cwd=folder, text=True)
    tables = [json.loads(line[2:]) for line in printed.splitlines() if line.startswith("@")]
    counts = Counter()
    for (fit, panel, code, said), table in zip(jobs, tables, strict=True):
        counts[found := verdict(fit, table, said)] += 1
        if found == "differs in silence":
            print(panel, code)
    print(dict(counts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    main(given.draws, given.seed)
