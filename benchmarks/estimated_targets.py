"""Coverage after raking to a reference survey, with the targets' variance and without it.

    python benchmarks/estimated_targets.py [n_samples]

Both surveys are drawn from the schools with replacement, so that a reference survey ten times as
large has a tenth of the variance. Each trial draws both anew.
"""

import sys

import numpy as np
import pandas as pd
from studies import show

import skcalib as sk

SCHOOLS = sk.datasets.load_schools("population")
SCHOOLS = SCHOOLS.assign(
    poverty=pd.cut(SCHOOLS["meals"], [-1, 20, 40, 60, 80, 100], labels=list("abcde")),
    high=SCHOOLS["api00"] >= 800,
)[["stype", "poverty", "api00", "high"]]
MARGINS = ["stype", "poverty"]
OUTCOMES = {"api00": "mean api00", "high": "share at 800 or more"}
SAMPLE_SIZE = 400
# The jackknife leaves out one of these groups at a time, which is quicker than one row.
GROUPS = np.arange(SAMPLE_SIZE) % 20


def draw(size, generator):
    return SCHOOLS.iloc[generator.integers(len(SCHOOLS), size=size)].reset_index(drop=True)


def trial(reference_size, generator):
    """Yield each method's limits and variances for one pair of surveys."""
    reference, sample = draw(reference_size, generator), draw(SAMPLE_SIZE, generator)
    targets, covariance = sk.estimate_targets(reference, MARGINS, target_scale="mean")
    for counted, given in (("without", None), ("with", covariance)):
        rake = sk.RakingCalibrator(targets, target_scale="mean", target_covariance=given)
        intervals = {"Wald": (sk.WaldInterval(), None)}
        if given is not None:
            intervals["jackknife"] = (sk.WaldInterval(variance=sk.Jackknife()), GROUPS)
        for name, (interval, clusters) in intervals.items():
            model = sk.SurveyPipeline([("rake", rake), ("interval", interval)])
            model.fit(sample, list(OUTCOMES), clusters=clusters)
            results = model.estimate_, model.standard_error_**2, *model.confidence_interval()
            for outcome, *result in zip(OUTCOMES, *results, strict=True):
                yield outcome, counted, name, *result


def main(n_samples=2000):
    generator, rows = np.random.default_rng(0), []
    keys = ["outcome", "targets' variance", "interval"]
    for size in (SAMPLE_SIZE, 10 * SAMPLE_SIZE):
        records = pd.DataFrame(
            [record for _ in range(n_samples) for record in trial(size, generator)],
            columns=[*keys, "estimate", "variance", "low", "high"],
        )
        for (outcome, *method), found in records.groupby(keys, sort=False):
            truth = SCHOOLS[outcome].mean()
            covers = (found["low"] <= truth) & (truth <= found["high"])
            rows.append(
                {"reference": size}
                | dict(zip(keys, [OUTCOMES[outcome], *method], strict=True))
                | {
                    "coverage": f"{100 * covers.mean():.1f}",
                    "variance ratio": f"{found['variance'].mean() / found['estimate'].var():.2f}",
                }
            )
    show(f"95% limits in {n_samples:,} samples of {SAMPLE_SIZE} schools.", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
