"""How time and memory grow, the largest and smallest jobs, lazy frames and the import time.

Times are CPU time, but for lazy frames and imports.
"""

import argparse
import subprocess
import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import scale_lazy
import speed_tasks as tasks
from speed import peak_memory, take_turns

import skcalib as sk

MIB = 2**20
# Seconds that one run may take.
PATIENCE = 120


def median_times(runs, repeats):
    timed = take_turns(dict(enumerate(runs)), repeats, PATIENCE, time.process_time)
    return [timed[number][1] if number in timed else np.inf for number in range(len(runs))]


def report(name, run):
    (seconds,) = median_times([run], 3)
    print(f"  {name:52} {seconds:6.2f} {peak_memory(run) / MIB:5.0f}", flush=True)


def limits(model, data, **keywords):
    return model.fit(data, "y", **keywords).confidence_interval()


def growth():
    print("From 1M to 10M rows: ms, extra peak MiB, growth of each, peak / columns used")
    makers = {
        "mean": (lambda n: tasks.mean(n), 4),
        "1,000 domains": (lambda n: tasks.mean(n, 1000), 5),
        "raking": (lambda n: tasks.raking(n), 6),
        "20 numeric columns": (lambda n: tasks.linear(n), 24),
    }
    for name, (make, n_columns) in makers.items():
        times, peaks, shares = [], [], []
        for n_rows in (1_000_000, 10_000_000):
            task = make(n_rows)
            run = partial(task.runners["skcalib"], task.data)
            times += median_times([run], 7)
            peaks.append(peak_memory(run))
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
        report(name, partial(limits, pipeline(margins, sk.WaldInterval()), data, **keywords))


def domains():
    print("1,000 domains of 1M raked rows: seconds, then the others' times over Wald's")
    data = tasks.survey(1_000_000, domain=1000, a=12, b=12)
    targets = even_targets(data, "a", "b")
    elements = {"strata": "stratum", "sample_weight": "w"}
    intervals = (
        sk.WaldInterval(),
        sk.WaldInterval(df="satterthwaite"),
        sk.EstimatingFunctionInterval(),
    )
    for name, design in {"clusters": tasks.DESIGN, "rows as units": elements}.items():
        runs = [
            partial(limits, pipeline(targets, i), data, by="domain", **design) for i in intervals
        ]
        wald, satterthwaite, godambe = median_times(runs, 3)
        print(
            f"  {name:14} {wald:5.2f} | Satterthwaite {satterthwaite / wald:.1f}, "
            f"estimating function {godambe / wald:.1f}",
            flush=True,
        )


def tables():
    print("Many results or replicates: seconds, extra peak MiB")
    data = tasks.survey(1_000_000, area=2000, kind=500)
    count = sk.RakingCalibrator(even_targets(data, "area"), statistic="total")
    ones = data.with_columns(y=1.0)
    report(
        "1M rows, counts of 2,000 calibrated areas",
        partial(limits, count, ones, by="area", **tasks.DESIGN),
    )
    kinds = data.with_columns(y=pl.col("kind").cast(pl.String) + "th")
    shares = sk.WaldInterval(statistic="proportion").fit(kinds, "y", **tasks.DESIGN)
    report("1M rows, covariance of 500 shares", shares.covariance)
    pairs = data[:20_000].with_columns(pair=pl.Series(np.arange(20_000) // 2))
    bootstrap = sk.WaldInterval(variance=sk.Bootstrap(500, 0))
    report(
        "500 replicates of 10,000 results (38 MiB)", partial(limits, bootstrap, pairs, by="pair")
    )
    supplied = sk.WaldInterval(variance=sk.SuppliedReplicates("bootstrap"))
    for n_replicates in (2500, 5000, 10_000):
        weights = np.random.default_rng(0).poisson(1, (n_replicates, 5000)).T.astype(float)
        keywords = {"sample_weight": np.ones(5000), "replicate_weights": weights}
        name = f"5,000 rows, {n_replicates:,} supplied replicates"
        report(name, partial(limits, supplied, data[:5000], **keywords))


def small():
    print("32 rows in 4 strata: ms from polars and from pandas, with Wald's and with AutoInterval")
    rng, rows = np.random.default_rng(0), np.arange(32)
    x, kind = rng.lognormal(size=32), np.array(["a", "b", "c"])[rows % 3]
    columns = {"x": x, "y": x * rng.lognormal(0, 0.3, 32), "kind": kind, "h": rows % 4, "N": 100.0}
    frames = pl.DataFrame(columns), pd.DataFrame(columns)
    steps = {
        "no weighting": None,
        "linear, on x and the count": sk.LinearCalibrator({"x": 420 * x.mean()}, weight_sum=400),
        "raking, on one margin": sk.RakingCalibrator({"kind": {"a": 150, "b": 120, "c": 130}}),
    }
    runs = []
    for step, last, data in product(steps.values(), (sk.WaldInterval(), sk.AutoInterval()), frames):
        model = sk.SurveyPipeline([("step", step), ("interval", last)]) if step else last
        runs.append(partial(limits, model, data, strata="h", population_size="N"))
    batches = [lambda run=run: [run() for _ in range(20)] for run in runs]
    for name, times in zip(steps, np.reshape(median_times(batches, 101), (-1, 4)), strict=True):
        print(f"  {name:28}", *(f"{1000 * seconds / 20:.2f}" for seconds in times), flush=True)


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
                runs = [partial(limits, model, data, **keywords) for model in models]
                wald, own = median_times(runs, 201 if n_rows < 10**6 else 9)
                ratios.append(own / wald)
        print(f"  {n_rows:>9,} rows:", *(f"{ratio:.1f}" for ratio in ratios), flush=True)
    print("  (rows as units, clusters, domains; then the same after raking)")


def lazy():
    scale_lazy.compare()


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
    parts = {
        part.__name__: part
        for part in (growth, large, domains, tables, small, auto, lazy, importing)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    warnings.simplefilter("ignore", sk.SurveyWarning)
    for part in parser.parse_args().parts:
        parts[part]()
