"""`fit` and `t_test` on public data, over each peer's time: python -m benchmarks.real"""

from functools import partial

import numpy as np
import pandas as pd

from .harness import agree, best_times, describe_machine, duration, header, ratio, row
from .real_models import MODELS, arrays
from .speed import as_frame, by_lstsq, by_polars_ds, gram, inference


def measure(name):
    X, y = arrays(name)
    columns = {f"x{j}": X[:, j].copy() for j in range(X.shape[1])}
    frame, every_level = as_frame(X, y), arrays(name, every_level=True)[0]
    lengths = np.linalg.norm(X, axis=0)
    agree(inference(X, y).estimate, by_lstsq(X / lengths, y) / lengths)
    ours, *theirs, fortran, pandas, deficient, rough = best_times(
        partial(inference, X, y),
        partial(gram, X),
        partial(by_lstsq, X, y),
        partial(by_polars_ds, frame),
        partial(inference, np.asfortranarray(X), y),
        partial(inference, pd.DataFrame(columns), y),
        partial(inference, every_level, y),
        partial(inference, X, y, digits=6),
    )
    ratios = [*(ours / np.array(theirs)), *(np.array([fortran, pandas, deficient, rough]) / ours)]
    widths = f"{X.shape[1]} ({every_level.shape[1]})"
    row(name, f"{len(X):,}", widths, duration(ours), *map(ratio, ratios))
    return ratios


if __name__ == "__main__":
    describe_machine()
    peers = ["`X.T @ X`", "`lstsq`", "polars-ds"]
    variants = ["Fortran", "pandas", "Every level", "`digits=6`"]
    header("Model", "Rows", "Columns", "Ours", *peers, *variants)
    table = np.array([measure(name) for name in MODELS])
    row("Geometric mean", "", "", "", *map(ratio, np.exp(np.log(table).mean(axis=0))))
    row("Worst", "", "", "", *map(ratio, table.max(axis=0)))
