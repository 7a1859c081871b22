"""Every model's scores, covariance, impacts and predictions, on libpysal's maps and the election.

Release 0.3 wrote them to its folder: ``python -m tests.released.estimates FOLDER``.
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import esda_opg

CRIME = "CRIME ~ INC + HOVAL"


def regressions():
    """By name, the arguments of ``diagnose``."""
    tracts, sales = esda_opg.read_data("columbus"), esda_opg.read_data("baltimore")
    long = pd.concat([tracts.assign(year=year) for year in range(4)], ignore_index=True)
    long["x"], noise = np.random.default_rng(1).normal(size=(2, len(long)))
    long["y"] = long["INC"] + long["x"] + noise * long["HOVAL"] / 40 + long["X"] * long["year"] / 9
    gaps = tracts.assign(CRIME=tracts["CRIME"].mask(tracts.index % 10 == 3))
    houses, election = (
        "log(PRICE) ~ NROOM + AGE + SQFT + PATIO + CITCOU",
        esda_opg.datasets.election(),
    )
    return {
        **{name: (tracts, CRIME, {"variances": name}) for name in ("local", "robust", "equal")},
        "weighted": (tracts, CRIME, {"obs_weights": 1.0 + np.arange(49) % 5}),
        "two matrices": (tracts, CRIME, {"w_error": "knn:4"}),
        "gaps": (gaps, CRIME, {"missing": "drop"}),
        "binary": (tracts, CRIME, {"w": "rook", "standardize": False}),
        "dummies": (sales, houses, {"lagged": ["NROOM", "AGE", "SQFT"]}),
        "candidates": (sales, "log(PRICE) ~ NROOM + AGE", {"w": {"a": "knn:4", "b": "knn:9"}}),
        **{
            f"{effects} effects": (long, "y ~ x", {"panel": ("POLYID", "year"), "effects": effects})
            for effects in ("unit", "both", "none")
        },
        "election": (election.data, (election.y.name, list(election.x)), {"w": election.w}),
    }


def numbers_of(data, formula, options):
    choice = esda_opg.diagnose(data, formula, **options).choice
    found = {"scores": [choice.scores[name] for name in sorted(choice.scores)]}
    for name, fit in choice.estimates.items():
        step = max(fit.nobs // 12, 1)
        own = {
            "values": fit.values,
            "covariance": fit.covariance,
            "impacts": fit.impact_table,
            "loglik": fit.loglik,
            "residuals": fit.residuals.to_numpy()[::step],
            **{kind: fit.predict(kind=kind).to_numpy()[3::step] for kind in ("trend", "neighbors")},
        }
        found |= {f"{name} {key}": np.ravel(value).tolist() for key, value in own.items()}
    return found


if __name__ == "__main__":
    pinned = {name: numbers_of(*arguments) for name, arguments in regressions().items()}
    Path(sys.argv[1], "estimates.json.gz").write_bytes(gzip.compress(json.dumps(pinned).encode()))
