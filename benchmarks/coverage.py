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
NAMES = {"usual": "Usual interval", "auto": "AutoInterval"}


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
    listed = scenarios.read(name)
    names = {scenario["population"] for scenario in listed}
    frames = {name: populations.load(name, options.data) for name in names}
    tasks = [
        delayed(run)(scenario, frames[scenario["population"]], [options.seed, position], options)
        for position, scenario in enumerate(listed)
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
    """Draw each result's coverage as a dot, with the surveys and the small samples apart."""
    from matplotlib import pyplot

    results = results.dropna(subset="coverage")
    is_survey = results.reindex(columns=["wild"])["wild"].notna()
    panels = {"Everyday surveys": results[is_survey], "Small samples": results[~is_survey]}
    panels = {title: cells for title, cells in panels.items() if len(cells)}
    pyplot.rc("font", size=16)
    figure = pyplot.figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    rng = np.random.default_rng(0)
    for ax, (title, cells) in zip(axes, panels.items(), strict=True):
        for row, (method, colour) in enumerate(zip(NAMES, ("C1", "C0"), strict=True)):
            coverage = 100 * cells.loc[cells["method"] == method, "coverage"]
            heights = row + rng.uniform(-0.35, 0.35, len(coverage))
            ax.scatter(coverage, heights, s=14, color=colour, alpha=0.5, linewidths=0)
        ax.axvline(95, color="black", linestyle="--", linewidth=1)
        ax.set(title=title, ylim=(1.5, -0.5))
        ax.set_yticks([0, 1], NAMES.values())
    figure.supxlabel("How often a 95% interval held the true value (%)", fontsize=16)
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
    parser.add_argument("--plot", help="save a picture of each result's coverage")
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
