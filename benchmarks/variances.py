"""Mean estimated variance over true variance, for the methods that R survey lacks."""

import argparse

import numpy as np
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from studies import figure, show

import skcalib as sk
from skcalib.simulation import ClusterSampler, SimpleSampler, StratifiedSampler, simulate

SCHOOLS = sk.datasets.load_schools()
TARGETS = sk.simulation.population_targets(SCHOOLS, ["stype", "sch.wide"])


def with_response(rng):
    """Let poorer schools respond less often, afresh for every sample."""
    chance = expit(2 - SCHOOLS["meals"] / 40)
    return SCHOOLS.assign(
        responded=rng.random(len(SCHOOLS)) < chance, poverty=SCHOOLS["meals"] // 26
    )


def recipe(variance="taylor", **adjustment):
    return sk.SurveyPipeline(
        [
            ("respond", sk.NonresponseAdjuster("responded", **adjustment)),
            ("rake", sk.RakingCalibrator(TARGETS)),
            ("trim", sk.WeightTrimmer(upper=1.8, unit="mean")),
            ("interval", sk.WaldInterval(variance=variance)),
        ]
    )


def forest(n_folds):
    model = RandomForestRegressor(10, min_samples_leaf=2)
    return sk.ModelAssistedEstimator(
        model, ["api99", "meals", "ell"], population=SCHOOLS, n_folds=n_folds
    )


def ratios(design, records):
    for name, fits in records.groupby("method", sort=False):
        errors, variances = fits["estimate"] - fits["truth"], fits["standard_error"] ** 2
        squares = (errors - errors.mean()) ** 2
        ratio = variances.mean() / squares.mean()
        error = (variances - ratio * squares).sem() / squares.mean()
        yield {
            "method": name,
            "design": design,
            "variance ratio": figure(ratio, error, digits=2),
            "bias / SE": figure(errors.mean() / np.sqrt(squares.mean()), digits=2),
            "failed": errors.isna().sum(),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    options = {"n_samples": args.samples, "n_jobs": args.jobs, "random_state": 0}
    recipes = {
        "classes, rake, trim": recipe(classes="poverty"),
        "propensities, rake, trim": recipe(covariates="meals"),
    }
    by_type = StratifiedSampler("stype", {"E": 200, "H": 100, "M": 100})
    forests = {"forest, 5 folds": forest(5), "forest, no folds": forest(1)}
    clustered = {"forest, 5 folds": forest(5), "plain mean": sk.WaldInterval()}
    sizes = SCHOOLS.groupby("dnum")["dnum"].transform("size")
    districts = SCHOOLS.assign(size=np.digitize(sizes, [10, 50]))
    n_largest = SCHOOLS["dnum"][sizes >= 50].nunique()
    by_size = ClusterSampler("dnum", {0: 80, 1: 60, 2: n_largest}, 3, "size")
    studies = [
        ("400 by type", recipes, with_response, by_type),
        ("half of all", recipes, with_response, SimpleSampler(3097)),
        ("400 by type", forests, SCHOOLS, by_type),
        ("districts by size", clustered, districts, by_size),
        ("districts at random", clustered, SCHOOLS, ClusterSampler("dnum", 150, 3)),
    ]
    rows = [
        row
        for design, methods, population, sampler in studies
        for row in ratios(design, simulate(methods, population, "api00", sampler, **options))
    ]
    show("Mean of api00 in the schools, ± the Monte Carlo error.", rows)


if __name__ == "__main__":
    main()
