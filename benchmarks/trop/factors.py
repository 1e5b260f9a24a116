"""RMSE under factor confounding, beside synthetic DID and a factor model that is told the rank.

Run: python benchmarks/trop/factors.py
"""

import numpy as np
from designs import confounded, fit, rmse, save

N_DRAWS, FIRST_SEED = 100, 5000
DESIGNS = {
    "a trend and a wave": {"kind": "trend and wave"},
    "shifts": {"kind": "shifts"},
    "random walks": {"kind": "walks"},
    # The default was settled before any of these was run.
    "cycles of random length": {"kind": "cycles"},
    "broken trends, 60 x 20": {"kind": "broken trends", "shape": (60, 20), "treated": (10, 5)},
    "shifts, staggered": {"kind": "shifts", "treated": (9, 6), "staggered": True},
    "a trend and a wave, staggered": {
        "kind": "trend and wave",
        "treated": (9, 6),
        "staggered": True,
    },
    "three random walks, staggered, 60 x 30": {
        "kind": "walks",
        "rank": 3,
        "shape": (60, 30),
        "treated": (12, 9),
        "staggered": True,
    },
    "shifts, AR(1) noise": {"kind": "shifts", "persistence": 0.5},
    "shifts, one treated unit": {"kind": "shifts", "treated": (1, 5)},
}


def told_the_rank(data, rank):
    """The never treated units' principal components, and each treated unit's own loadings."""
    wide = data.pivot(index="id", columns="t")
    y, treated = wide["y"].to_numpy(), wide["treated"].to_numpy()
    ever = treated.any(axis=1)
    y = y - y[~ever].mean(axis=0)
    right = np.linalg.svd(y[~ever] - y[~ever].mean(axis=1, keepdims=True))[2]
    basis = np.column_stack([np.ones(y.shape[1]), right[:rank].T])
    gaps = [
        (path - basis @ np.linalg.lstsq(basis[~after], path[~after])[0])[after]
        for path, after in zip(y[ever], treated[ever], strict=True)
    ]
    return np.concatenate(gaps).mean()


if __name__ == "__main__":
    for name, design in DESIGNS.items():
        errors = []
        for seed in range(FIRST_SEED, FIRST_SEED + N_DRAWS):
            data = confounded(seed, **design)
            atts = [fit(data, model, n_bootstrap=0).att for model in ("trop", "sdid")]
            errors.append([*atts, told_the_rank(data, design.get("rank", 2))])
        trop, sdid, told = map(rmse, np.transpose(errors))
        figures = {"draws": N_DRAWS, "trop": trop, "sdid": sdid, "told the rank": told}
        figures |= {
            "over sdid": trop / sdid,
            "over told": trop / told,
            "told over sdid": told / sdid,
        }
        save("trop_factors.json", name, figures)
