"""Score every applicable 95% interval on a set of sampling scenarios.

A refusal or an infinite limit is a miss. Lengths are medians over the hindsight length:
2 × the 95th percentile of |error|/SE × the median SE, with the plain linearised SE.
"""

import argparse

import numpy as np
import pandas as pd
import scenarios as sources

import skcalib as sk
from skcalib.simulation import ClusterSampler, StratifiedSampler, simulate, summarize

PLAIN = "Wald, t"
INTERVALS = {
    "Wald, normal": lambda **o: sk.WaldInterval(df="normal", **o),
    PLAIN: sk.WaldInterval,
    "Wald, Satterthwaite": lambda **o: sk.WaldInterval(df="satterthwaite", **o),
    "Estimating function": sk.EstimatingFunctionInterval,
    "Conditional domain": sk.ConditionalDomainInterval,
    "Random groups": sk.RandomGroupInterval,
    "Bootstrap t": lambda **o: sk.BootstrapTInterval(199, **o),
    "Auto": sk.AutoInterval,
}


def verdict(model):
    last = model.steps_[-1][1] if isinstance(model, sk.SurveyPipeline) else model
    return (
        {"flagged": sk.diagnostics.diagnose(model).doubtful}
        if isinstance(last, sk.AutoInterval)
        else {}
    )


def run(scenario, population, methods, **options):
    """Return one row a method."""
    kind, n, steps = scenario["kind"], scenario["n"], []
    if kind == "cluster":
        sampler = ClusterSampler(scenario["clusters"], n)
    else:
        sampler = StratifiedSampler(scenario["strata"], n, "each")
    if kind == "domain":
        column, level = scenario["domain"]
        population = population.assign(in_domain=population[column] == level)
        options["domain"] = "in_domain"
    if kind == "calibrated":
        targets = sk.simulation.population_targets(population, [scenario["x"]])
        steps = [("calibrate", sk.LinearCalibrator(targets, weight_sum=len(population)))]
    statistic = "total" if kind == "domain" else "mean"
    models = {name: INTERVALS[name](statistic=statistic) for name in [PLAIN, *methods]}
    if steps:
        models = {name: sk.SurveyPipeline([*steps, ("interval", m)]) for name, m in models.items()}
    records = simulate(models, population, scenario["y"], sampler, measure=verdict, **options)
    plain = records[records["method"] == PLAIN]
    # A sample with no standard error could not have been covered by any multiple of it.
    pivots = ((plain["estimate"] - plain["truth"]).abs() / plain["standard_error"]).fillna(np.inf)
    hindsight = (
        2 * np.quantile(pivots, 0.95, method="inverted_cdf") * plain["standard_error"].median()
    )
    table = summarize(records)
    flagged = records["flagged"].dropna().mean() if "flagged" in records else np.nan
    return table.assign(median_length=table["median_length"] / hindsight, flagged=flagged)


def report(results):
    methods = results.groupby("method", sort=False)
    overall = {
        "covering >= 93%": methods["coverage"].agg(lambda c: (c >= 0.93).mean()),
        "mean coverage": methods["coverage"].mean(),
        "worst": methods["coverage"].min(),
        "median length": methods["median_length"].median(),
    }
    print(pd.DataFrame(overall).round(3).to_string(), end="\n\n")
    for method in sorted({PLAIN, "Auto"} & set(results["method"])):
        rows = results[results["method"] == method]
        sound = np.where(rows["coverage"] >= 0.93, "sound", "failing")
        print(f"Share of samples that diagnose flags, by how {method} fares in the scenario:")
        print(rows.groupby(sound)["flagged"].agg(["size", "mean"]).round(3).to_string(), end="\n\n")


def plot(results, path):
    chosen = results[results["method"].isin([PLAIN, "Auto"])]
    display = sk.plotting.CoverageDisplay.from_results(chosen)
    title = f"95% intervals in {results['scenario'].nunique()} sampling scenarios"
    display.ax_.set(xlabel="Median length / hindsight length", title=title)
    display.figure_.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--populations", metavar="FOLDER", help="scenarios.json and its CSV files")
    source.add_argument("--others", action="store_true", help="synthetic and scikit-learn's data")
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--methods", nargs="+", choices=list(INTERVALS), default=list(INTERVALS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--csv", help="save one row a scenario and method")
    parser.add_argument("--plot", help="save a picture of coverage against length")
    args = parser.parse_args()
    if args.populations:
        populations, scenarios = sources.from_folder(args.populations)
    else:
        populations, scenarios = sources.others() if args.others else sources.schools()
    tables = []
    print(f"{'coverage (%)':48}", *dict.fromkeys([PLAIN, *args.methods]), sep=" | ")
    for number, scenario in enumerate(scenarios):
        name = "{population} {kind} {y} n={n}".format(**scenario)
        options = {
            "n_samples": args.samples,
            "n_jobs": args.jobs,
            "random_state": [args.seed, number],
        }
        table = run(scenario, populations[scenario["population"]], args.methods, **options)
        tables.append(table.assign(scenario=name))
        print(f"{name:48}", *(f"{100 * c:5.1f}" for c in table["coverage"]), flush=True)
    results = pd.concat(tables, ignore_index=True)
    print()
    report(results)
    if args.csv:
        results.to_csv(args.csv, index=False)
    if args.plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
