"""Wrote the files beside it. It must be run with skcalib 0.2.0, and they must never change.

Each kind has a CSV of weights, and an entry in settings.json with its `replicate_settings` and
the results that 0.2.0 got on reading it back.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcalib as sk

HERE = Path(__file__).parent


def export():
    assert sk.__version__ == "0.2.0"
    warnings.simplefilter("ignore", sk.SurveyWarning)
    data = sk.datasets.load_schools("simple").head(24)
    data = data.assign(h=np.arange(24) // 8, psu=np.arange(24) // 4, rare=np.arange(24) < 2)
    design = {"strata": "h", "clusters": "psu", "sample_weight": "pw"}
    rake = sk.RakingCalibrator({"awards": {"No": 300, "Yes": 450}}).fit(data, **design)
    signed = sk.LinearCalibrator({"api99": 750 * 780}, weight_sum=750).fit(data, **design)
    thin = sk.PostStratifier({"rare": {True: 60, False: 690}}).fit(data, **design)
    published = rake.replicate_weights(sk.BalancedRepeated(fay=0.5))
    supplied = sk.WeightTrimmer(upper=1.02, unit="mean").fit(
        data, sample_weight=rake.weights_, replicate_weights=published
    )
    kinds = {
        "jackknife": (rake, sk.Jackknife()),
        "bootstrap": (rake, sk.Bootstrap(8, random_state=0, center="mean")),
        "half_samples": (rake, sk.BalancedRepeated()),
        "fay": (rake, sk.BalancedRepeated(fay=0.3)),
        "negative_weights": (signed, sk.Jackknife()),
        "failed_replicate": (thin, sk.Jackknife(on_failure="omit")),
        "supplied": (supplied, sk.SuppliedReplicates("brr", fay=0.5)),
    }
    stored = {}
    for name, (survey, variance) in kinds.items():
        replicates = survey.replicate_weights(variance)
        file = data[["api00", "awards"]].assign(weight=survey.weights_).join(replicates)
        file.to_csv(HERE / f"{name}.csv", index=False, float_format="%.10g")
        settings = survey.replicate_settings(variance)
        stored[name] = {"settings": settings, "results": read_back(name, settings).tolist()}
    (HERE / "settings.json").write_text(json.dumps(stored, indent=1) + "\n")


def read_back(name, settings):
    """Return the estimate, standard error, limits and df of a mean, a total and two domains."""
    file = pd.read_csv(HERE / f"{name}.csv").dropna(axis=1)
    columns = [column for column in file if column.startswith("replicate_")]
    summaries = [
        sk.WaldInterval(statistic=statistic, variance=sk.SuppliedReplicates(**settings))
        .fit(file, "api00", by=by, sample_weight="weight", replicate_weights=columns)
        .summary()
        for statistic, by in (("mean", None), ("total", None), ("mean", "awards"))
    ]
    return np.vstack([s[["estimate", "standard_error", "low", "high", "df"]] for s in summaries])


if __name__ == "__main__":
    export()
