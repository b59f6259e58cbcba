"""How time and memory grow, the largest designs, AutoInterval's cost and the import time."""

import argparse
import subprocess
import sys
import time
import warnings

import numpy as np
import polars as pl
import speed_tasks as tasks
from speed import peak_memory, warm_median

import skcalib as sk

MIB = 2**20
# Seconds after which a timing is not repeated.
BUDGET = 20


def median_time(run, repeats):
    times = []
    while len(times) <= repeats and sum(times) < BUDGET:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return warm_median(times)


def growth():
    print("From 1M to 10M rows: ms, extra peak MiB, growth of each, peak / columns used")
    makers = {
        "mean": (lambda n: tasks.mean(n, 0), 4),
        "1,000 domains": (lambda n: tasks.mean(n, 0, 1000), 5),
        "raking": (lambda n: tasks.raking(n, 0), 6),
        "20 numeric columns": (lambda n: tasks.linear(n, 0), 24),
    }
    for name, (make, n_columns) in makers.items():
        times, peaks, shares = [], [], []
        for n_rows in (1_000_000, 10_000_000):
            task = make(n_rows)
            times.append(median_time(lambda t=task: t.runners["skcalib"](t.data), 7))
            peaks.append(peak_memory(lambda t=task: t.runners["skcalib"](t.data)))
            shares.append(peaks[-1] / (8 * n_columns * n_rows))
        print(
            f"  {name:20} {1000 * times[0]:5.0f} {1000 * times[1]:6.0f} | {peaks[0] / MIB:4.0f} "
            f"{peaks[1] / MIB:5.0f} | {times[1] / times[0]:4.1f} {peaks[1] / peaks[0]:4.1f} | "
            f"{shares[0]:.1f} {shares[1]:.1f}",
            flush=True,
        )


def pipeline(targets, interval):
    steps = [("rake", sk.RakingCalibrator(targets))] if targets else []
    return sk.SurveyPipeline([*steps, ("interval", interval)])


def even_targets(data, *names):
    sizes = {name: data[name].n_unique() for name in names}
    return {name: dict.fromkeys(range(k), 2 * len(data) / k) for name, k in sizes.items()}


def large():
    print("1M rows: seconds, extra peak MiB")
    data = tasks.survey(1_000_000, domain=10_000, a=1000, b=1000)
    data = data.with_columns(many=pl.Series(np.arange(len(data)) % 50_000))
    targets, by = even_targets(data, "a", "b"), {"by": "domain"}
    many = {"strata": "many", "sample_weight": "w"}
    cases = {
        "10,000 domains": (None, tasks.DESIGN | by),
        "50,000 strata": (None, many),
        "2,000 constraints": (targets, tasks.DESIGN),
        "2,000 constraints, 10,000 domains": (targets, tasks.DESIGN | by),
        "all three": (targets, many | by),
    }
    for name, (margins, keywords) in cases.items():

        def run(margins=margins, keywords=keywords):
            pipeline(margins, sk.WaldInterval()).fit(data, "y", **keywords).confidence_interval()

        print(f"  {name:36} {median_time(run, 3):6.2f} {peak_memory(run) / MIB:5.0f}", flush=True)


def auto():
    print("AutoInterval's time over WaldInterval's")
    elements = {"strata": "stratum", "sample_weight": "w"}
    for n_rows in (40, 10_000, 1_000_000):
        small = n_rows < 100
        sizes = {"stratum": 2, "psu": 8} if small else {"stratum": 100}
        data = tasks.survey(
            n_rows, domain=2 if small else 100, a=2 if small else 12, b=2 if small else 12, **sizes
        )
        ratios = []
        for targets in (None, even_targets(data, "a", "b")):
            for keywords in (elements, tasks.DESIGN, elements | {"by": "domain"}):
                models = [sk.WaldInterval(), sk.AutoInterval()]
                models = [pipeline(targets, m) for m in models] if targets else models
                times = np.empty((201 if n_rows < 10**6 else 9, 2))
                for turn in np.ndindex(times.shape):
                    start = time.perf_counter()
                    models[turn[1]].fit(data, "y", **keywords).confidence_interval()
                    times[turn] = time.perf_counter() - start
                ratios.append(np.median(times[:, 1] / times[:, 0]))
        print(f"  {n_rows:>9,} rows:", *(f"{ratio:.1f}" for ratio in ratios), flush=True)
    print("  (rows as units, clusters, domains; then the same after raking)")


def importing():
    print("Time added to importing scikit-learn and pandas")
    for statement in (
        "import skcalib",
        "from skcalib import AutoInterval",
        "from skcalib import *",
    ):
        code = (
            "import sys, time; sys.dont_write_bytecode = False; t0 = time.perf_counter(); "
            f"import sklearn, pandas; t1 = time.perf_counter(); {statement}; "
            "t2 = time.perf_counter(); assert 'matplotlib' not in sys.modules; "
            "print((t2 - t1) / (t1 - t0))"
        )
        shares = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(9)]
        print(f"  {statement:36} {np.median(shares):4.0%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, large, auto, importing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    warnings.simplefilter("ignore", sk.SurveyWarning)
    for part in parser.parse_args().parts:
        parts[part]()
