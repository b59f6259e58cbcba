"""One module a paper, and how their figures are printed."""

import numpy as np
import pandas as pd


def figure(value, error=None, printed=None, digits=1):
    text = f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")
    return text if printed is None else f"{text} [{printed}]"


def mean(values, printed=None, digits=1):
    return figure(np.mean(values), np.std(values) / np.sqrt(len(values)), printed, digits)


def coverage(row, printed=None):
    """Format a row of `compare`'s result, in percent."""
    return figure(100 * row["coverage"], 100 * row["coverage_error"], printed)


def show(title, rows):
    table = pd.DataFrame(rows).fillna("").astype(str)
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    print(f"\n{title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)
