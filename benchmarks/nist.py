"""Read NIST's Statistical Reference Datasets for regression and analysis of variance."""

import re

import numpy as np

DEGREES = {"Filip": 10, "Norris": 1, "Pontius": 2} | {f"Wampler{k}": 5 for k in range(1, 6)}
REGRESSIONS = sorted([*DEGREES, "Longley", "NoInt1", "NoInt2"])
ANOVAS = ["AtmWtAg", "SiRstv", *(f"SmLs0{k}" for k in range(1, 10))]


def read(path):
    """X, y, and the certified coefficients, or for an analysis of variance the certified F."""
    lines = path.read_text().splitlines()
    header, data = "\n".join(lines[:60]), np.loadtxt(lines[60:])
    if path.stem in ANOVAS:
        X = 1.0 * (data[:, :1] == np.unique(data[:, 0]))
        X[:, 0] = 1
        return X, data[:, 1], float(re.search(r"^Between .* (\S+) *$", header, re.M)[1])
    if path.stem in DEGREES:
        X = np.vander(data[:, 1], DEGREES[path.stem] + 1, increasing=True)
    else:
        X = np.insert(data[:, 1:], 0, 1, axis=1) if path.stem == "Longley" else data[:, 1:]
    return X, data[:, 0], np.array(re.findall(r"^ +B\d+ +(\S+)", header, re.M), dtype=float)
