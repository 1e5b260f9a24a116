"""The two scores under a learner that shrinks and one that does not, on the paper's design.

    python benchmarks/slcf/scores.py

Writes benchmarks/results/slcf_scores.csv. Only the plug-in score with the dictionary is
bootstrapped, on fewer draws, since every bootstrap draw refits the learner.
"""

from functools import partial

from saving import save

import panelform as pf

CELLS = [  # learner, score, bootstrap draws, data sets
    ("boosting", "orthogonal", 0, 40),
    ("boosting", "plug_in", 0, 40),
    ("dictionary", "orthogonal", 0, 40),
    ("dictionary", "plug_in", 25, 40),
]

if __name__ == "__main__":
    for learner, score, n_bootstrap, draws in CELLS:
        fit = {"learner": learner, "n_rep": 1, "score": score, "n_bootstrap": n_bootstrap}
        fits = {"fit": {"formula": "y ~ [x1 ~ z] + x2 | fd", **fit}}
        design = partial(pf.simulate.slcf_panel, 1)
        table = pf.monte_carlo(design, fits, {"x1": 1.0}, n_draws=draws, n_jobs=1).table
        save("scores", table.assign(**fit), ["learner", "score"])
