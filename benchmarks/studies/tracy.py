"""Tracy, Singh and Arnab: four populations, redrawn for every sample."""

from functools import partial

import numpy as np
import pandas as pd

import skcalib as sk
from skcalib.simulation import StratifiedSampler, TwoPhaseSampler, simulate
from studies import figure, show

# The gamma shapes of x* and y* in each population; None is the standard normal.
SHAPES = {1: (0.3, 1.5), 2: (None, 0.3), 3: (0.3, None), 4: (None, None)}
PRINTED_DOUBLE = {1: 103.17, 2: 107.20, 3: 105.28, 4: 103.12}
BASELINE = "combined regression"
OPTIONS = {
    BASELINE: (1, "within"),
    "one constraint": (1, "between"),
    "two, within": (2, "within"),
    "two, as published": (2, "between"),
}


def make_population(number, rho, rng):
    x, y = (rng.normal(size=75) if a is None else rng.gamma(a, size=75) for a in SHAPES[number])
    h = np.repeat(np.arange(3), 25)
    y = (
        np.array([15, 100, 200])[h]
        + np.sqrt(1 - rho**2) * y
        + rho * np.array([4.5, 6.2, 8.4])[h] / 4.8 * x
    )
    return pd.DataFrame({"h": h, "x": np.array([50, 150, 100])[h] + x, "y": y})


def single(n_constraints, slopes, population):
    x = population["x"].to_numpy().reshape(3, 25)
    moments = [x.mean(), x.var(axis=1, ddof=1).mean()][:n_constraints]
    return sk.StratumMomentCalibrator("x", *moments, slopes=slopes)


def row(number, rho, n, double, options):
    methods = {
        name: sk.StratumMomentCalibrator("x", n_constraints=k, slopes=slopes)
        if double
        else partial(single, k, slopes)
        for name, (k, slopes) in OPTIONS.items()
    }
    sampler = StratifiedSampler("h", 20 if double else n, "each")
    sampler = TwoPhaseSampler(sampler, n) if double else sampler
    population = partial(make_population, number, rho)
    records = simulate({"plain": sk.WaldInterval()} | methods, population, "y", sampler, **options)
    squares = ((records["estimate"] - records["truth"]) ** 2).groupby(records["method"], sort=False)
    rmse = np.sqrt(squares.mean())
    cells = {
        name: figure(rmse[name], squares.sem()[name] / (2 * rmse[name]), digits=3)
        for name in rmse.index
    }
    efficiency = 100 * (rmse[BASELINE] / rmse["two, as published"]) ** 2
    printed = PRINTED_DOUBLE[number] if double else "104 to 113"
    return {
        "population": number,
        "ρ, n": f"{rho}, {n}",
        **cells,
        "efficiency (%)": figure(efficiency, None, printed, 4),
    }


def run(**options):
    settings = [(number, 0.7, 10) for number in SHAPES] + [(4, 0.5, 5), (4, 0.9, 15)]
    title = "root mean squared error, and the published estimator's efficiency"
    show(f"Single sampling: {title}.", [row(*s, False, options) for s in settings])
    show(
        f"Double sampling, 20 a stratum first: {title}.",
        [row(*s, True, options) for s in settings[:4]],
    )
