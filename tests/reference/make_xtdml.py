"""Five of the fits that R's xtdml 0.1.12 gave, with their folds and their data.

python tests/reference/make_xtdml.py FOLDER

FOLDER has the recorded answers, as for benchmarks/translate/against_xtdml.py. They were made in
R 4.2.2 with dplyr attached. To check one, run its `r_call` in R on its `folds`.
"""

import json
import shutil
import sys
from pathlib import Path

HERE = Path(__file__).parent
CHOSEN = [
    "xt_holes fd-exact orth-IV dml1 no 1 regr.lm",
    "xt_holes wg-approx orth-PO dml2 poly 1 regr.lm",
    "xt_holes cre orth-PO dml2 no 3 regr.lm",
    "xt_holes cre orth-PO dml2 no 1 regr.lm classif.log_reg",
    "xt_holes cre orth-PO dml2 no 1 regr.lm classif.rpart",
]

folder = Path(sys.argv[1])
recorded = {case["name"]: case for case in json.loads((folder / "xtdml.json").read_text())}
rows = []
for case in map(recorded.get, CHOSEN):
    call = {key: case[key] for key in ("r_call", "python", "folds")}
    rows.append(json.dumps(call | {key: case["values"][key] for key in ("coef", "se")}))
(HERE / "xtdml.json").write_text("[\n" + ",\n".join(rows) + "\n]\n")
shutil.copyfile(folder / "xt_holes.csv", HERE / "xt_holes.csv")
