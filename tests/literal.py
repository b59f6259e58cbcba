"""Small stratified samples as plain lists, for slow transcriptions of the papers' equations.

Nothing here uses the package.
"""

from dataclasses import dataclass
from statistics import fmean, variance

import numpy as np
import pandas as pd

KEYWORDS = {"strata": "h", "population_size": "N"}


@dataclass
class Stratum:
    N: int
    W: float
    X: list  # the population's covariate
    x: list
    y: list
    x1: list  # the first phase's covariate; its first rows are the second phase

    @property
    def n(self):
        return len(self.y)

    @property
    def m(self):
        return len(self.x1)

    @property
    def xbar(self):
        return fmean(self.x)

    @property
    def ybar(self):
        return fmean(self.y)

    @property
    def Xbar(self):
        return fmean(self.X)

    @property
    def s2x(self):
        return variance(self.x)


def make_strata(sizes=(40, 90, 60, 150), n=(6, 9, 7, 12), m=None, seed=0):
    rng, strata = np.random.default_rng(seed), []
    for h, size in enumerate(sizes):
        x = rng.gamma(4 + 3 * h, 1 + h % 2, size)
        y = 3 + h + (2 + h / 4) * x + 0.05 * x**2 + rng.normal(0, 2, size)
        first = list(x[: (m or n)[h]])
        strata.append(
            Stratum(size, size / sum(sizes), list(x), list(x[: n[h]]), list(y[: n[h]]), first)
        )
    return strata


def as_frame(strata):
    rows = [
        {"h": h, "N": s.N, "x": x, "y": s.y[i] if i < s.n else np.nan, "second": i < s.n}
        for h, s in enumerate(strata)
        for i, x in enumerate(s.x1)
    ]
    return pd.DataFrame(rows)


def by_stratum(strata, function):
    return {h: function(s) for h, s in enumerate(strata)}
