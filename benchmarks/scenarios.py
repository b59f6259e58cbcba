"""Sampling scenarios for benchmarks/coverage.py: from a folder, or built in."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_diabetes

import skcalib as sk


def from_folder(folder):
    """Read scenarios.json, and a CSV file for each population that it names."""
    scenarios = json.loads((Path(folder) / "scenarios.json").read_text())
    names = {scenario["population"] for scenario in scenarios}
    return {name: pd.read_csv(Path(folder) / f"{name}.csv") for name in names}, scenarios


def grid(population, kind, outcomes, sizes, **design):
    common = {"population": population, "kind": kind, **design}
    return [common | {"y": y, "n": n} for y in outcomes for n in sizes]


def schools():
    frame = sk.datasets.load_schools().dropna(subset=["enroll", "emer"])
    strata = {"strata": "stype"}
    return {"schools": frame}, [
        *grid("schools", "mean", ["api00", "enroll", "emer"], [3, 8, 25], **strata),
        *grid("schools", "domain", ["enroll"], [40, 100], **strata, domain=["cnum", 36]),
        *grid("schools", "calibrated", ["api00"], [8, 25], **strata, x="api99"),
        *grid("schools", "cluster", ["api00"], [10, 25], clusters="dnum"),
    ]


def with_size_classes(frame, size):
    """Cut the units into four classes with equal sums of the square root of `size`."""
    frame = frame.sort_values(size)
    running = np.sqrt(frame[size]).cumsum()
    return frame.assign(size_class=np.minimum(4 * running // running.iloc[-1], 3))


def others():
    """Return populations that had no part in choosing AutoInterval's rule."""
    rng, size = np.random.default_rng(2026), 3000
    x = rng.lognormal(0, 1, size)
    cluster = rng.choice(150, size, p=rng.dirichlet(np.full(150, 1.5)))
    synthetic = pd.DataFrame(
        {
            "x": x,
            "region": rng.integers(4, size=size),
            "kind": rng.integers(12, size=size),
            "cluster": cluster,
            "normal": rng.normal(size=size),
            "lognormal": x * rng.lognormal(0, 0.4, size),
            "zeros": rng.gamma(2, size=size) * (rng.random(size) < 0.4),
            "left": 100 - rng.gamma(2, 5, size),
            "pareto": 1 + rng.pareto(2.5, size),
            "clustered": rng.gamma(3, size=150)[cluster] + rng.normal(size=size),
        }
    )
    tumours = load_breast_cancer(as_frame=True).frame
    patients = load_diabetes(as_frame=True, scaled=False).frame
    populations = {
        "synthetic": with_size_classes(synthetic, "x"),
        "tumours": with_size_classes(tumours, "mean area"),
        "patients": patients,
    }
    sizes, by_size, by_region = [3, 8, 25], {"strata": "size_class"}, {"strata": "region"}
    return populations, [
        *grid("synthetic", "mean", ["normal", "zeros", "left", "pareto"], sizes, **by_region),
        *grid("synthetic", "mean", ["lognormal"], sizes, **by_size),
        *grid("synthetic", "domain", ["lognormal"], [15, 40], **by_size, domain=["kind", 0]),
        *grid("synthetic", "calibrated", ["lognormal"], [8, 25], **by_region, x="x"),
        *grid("synthetic", "cluster", ["clustered"], [10, 25], clusters="cluster"),
        *grid("tumours", "mean", ["area error", "concavity error"], sizes, **by_size),
        *grid("tumours", "calibrated", ["worst area"], [8, 25], **by_size, x="mean area"),
        *grid("patients", "mean", ["target"], sizes, strata="sex"),
        *grid("patients", "calibrated", ["target"], [8, 25], strata="sex", x="bmi"),
        *grid("patients", "cluster", ["bp"], [10, 25], clusters="age"),
    ]
