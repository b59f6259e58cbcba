"""Score 95% intervals and joint tests on sets of scenarios. docs/coverage.md gives the method."""

import argparse
import warnings

import held_out  # noqa: F401  It adds its populations to the others.
import joint_tests
import numpy as np
import pandas as pd
import populations
import scenarios
import surveys
import trials
from joblib import Parallel, delayed

import skcalib as sk

# An interval is sound in a cell or scenario where it covers at least this often.
SOUND = 0.93
NAMES = {"usual": "The usual interval", "auto": "AutoInterval"}


def run(scenario, population, seed, options):
    """Score one scenario, of any sort."""
    warnings.simplefilter("ignore", sk.SurveyWarning)
    common = scenario, population, np.random.default_rng(seed), options.samples
    with np.errstate(all="ignore"):
        if any(kind in scenario for kind in joint_tests.KINDS):
            return joint_tests.run(*common)
        if isinstance(scenario["design"], dict):
            return surveys.run(*common, options.verdicts)
        methods = list(dict.fromkeys(["usual", *options.methods]))
        return trials.run(*common, methods, options.verdicts)


def run_set(name, options):
    tasks = [
        delayed(run)(
            scenario,
            populations.load(scenario["population"], options.data),
            [options.seed, k],
            options,
        )
        for k, scenario in enumerate(scenarios.read(name))
    ]
    return pd.concat(Parallel(options.jobs)(tasks), ignore_index=True).assign(set=name)


def report(title, results):
    print(f"\n{title}")
    if "rejected" in results:
        tests = results.groupby(["kind", "method"], sort=False)
        sizes = (
            tests["rejected"].agg(["size", "min", "mean", "max"]).rename(columns={"size": "tests"})
        )
        show(sizes.assign(most_refused=tests["refused"].max()))
        return
    if results["kind"].nunique() > 1:
        results = pd.concat([results, results.assign(kind="all")], ignore_index=True)
    results = results.assign(is_sound=results["coverage"] >= SOUND)
    cells = results.groupby(["kind", "method"], sort=False)
    table = {
        "cells": cells.size(),
        f"covering {SOUND:.0%}": cells["is_sound"].mean(),
        "mean": cells["coverage"].mean(),
        "worst": cells["coverage"].min(),
        "length": cells["length"].median(),
        "9 in 10 under": cells["length"].quantile(0.9),
        "over usual": cells["over_usual"].median(),
    }
    if "wild" in results:
        table["most wild"] = cells["wild"].max()
    else:
        table |= {
            level: cells[level].mean() for level in ("at 90%", "at 99%", "lower 95%", "upper 95%")
        }
    show(pd.DataFrame(table))
    if results["doubted"].notna().any():
        print("The share of samples that diagnose doubts, by the cell's coverage")
        whole = results[results["kind"] == "all"] if "all" in set(results["kind"]) else results
        labels = ["under 90%", f"90 to {SOUND:.0%}", "sound"]
        band = pd.cut(whole["coverage"], [0, 0.9, SOUND, np.inf], right=False, labels=labels)
        show(whole.groupby(["method", band], observed=True)["doubted"].agg(["size", "mean"]))


def show(table):
    print(table.round(3).to_string(), flush=True)


def plot(results, path):
    """Draw coverage against length, with a panel for each set."""
    from matplotlib import pyplot

    results = results[results["method"].isin(NAMES)].dropna(subset="coverage")
    results = results.assign(method=results["method"].map(NAMES), median_length=results["length"])
    sets = results.groupby("set", sort=False)
    n_columns = min(len(sets), 2)
    n_rows = -(-len(sets) // n_columns)
    figure = pyplot.figure(figsize=(4.6 * n_columns, 3.6 * n_rows), layout="constrained")
    for position, (name, cells) in enumerate(sets, start=1):
        ax = figure.add_subplot(n_rows, n_columns, position)
        sk.plotting.CoverageDisplay.from_results(cells, ax=ax)
        ax.set(title=f"{name}: {len(cells) // 2} results", xlabel="Length over the needed length")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sets",
        nargs="+",
        default=scenarios.HEADLINE,
        metavar="SET",
        help=f"any of {', '.join(scenarios.SETS)}, or JSON files of your own",
    )
    parser.add_argument("--data", metavar="FOLDER", help="the populations that pip cannot install")
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=trials.METHODS,
        default=["auto", "auto-frame"],
        help="the intervals to score beside the usual one, in the small-sample sets",
    )
    parser.add_argument("--samples", type=int, default=400, help="how many for each scenario")
    parser.add_argument("--verdicts", action="store_true", help="also count what diagnose doubts")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of processes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--csv", help="save one row for each result and method")
    parser.add_argument("--plot", help="save a picture of coverage against length")
    options, tables = parser.parse_args(), []
    for name in options.sets:
        tables.append(run_set(name, options))
        report(f"{name}, {options.samples} samples", tables[-1])
    results = pd.concat(tables, ignore_index=True)
    if options.csv:
        results.to_csv(options.csv, index=False)
    if len(tables) > 1 and all("at 90%" in table for table in tables):
        report("These sets together", results[results["method"] != "auto-frame"])
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
