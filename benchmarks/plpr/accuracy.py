"""Bias and coverage of PLPR beside DoubleML. Needs DoubleML for the fits that are its.

    python benchmarks/plpr/accuracy.py [--fits auto lasso ...] [--designs waves ...] [--draws 100]

Each finished cell replaces its row of benchmarks/results/plpr_accuracy.csv.
"""

import argparse
from functools import partial
from pathlib import Path

import designs
import fits
import pandas as pd

import panelform as pf

RESULTS = Path(__file__).parents[1] / "results" / "plpr_accuracy.csv"
DESIGNS = {f"paper{k}": partial(pf.simulate.plpr_panel, k) for k in (1, 2, 3)}
DESIGNS |= {name: partial(designs.draw, name) for name in designs.FUNCTIONS}
FITS = {name: partial(fits.ours, learner=name) for name in ("auto", "lasso")}
FITS["auto_linear"] = partial(fits.ours, adjustment="linear")
FITS |= {f"doubleml_{name}": partial(fits.doubleml, learner=name) for name in ("lasso", "boosting")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", nargs="+", choices=FITS, default=list(FITS))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    for fit in arguments.fits:
        for design in arguments.designs:
            run = pf.monte_carlo(
                DESIGNS[design],
                {fit: FITS[fit]},
                designs.EFFECT,
                n_draws=arguments.draws,
                seed=list(DESIGNS).index(design),
                n_jobs=1,
            )
            row = run.table.reset_index().drop(columns="term").round(4)
            row.insert(0, "design", design)
            print(row.to_string(index=False), flush=True)
            if arguments.output.exists():
                row = pd.concat([pd.read_csv(arguments.output), row])
            row.drop_duplicates(["design", "fit"], keep="last").to_csv(
                arguments.output, index=False
            )


if __name__ == "__main__":
    main()
