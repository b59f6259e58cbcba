"""The schools samples, their designs and calibrators, as tests/r_survey/common.R has them."""

from functools import cache
from pathlib import Path

import pandas as pd

import skcalib as sk

DESIGNS = {
    "simple": {"sample_weight": "pw", "population_size": "fpc"},
    "stratified": {"strata": "stype", "sample_weight": "pw", "population_size": "fpc"},
    "cluster": {"clusters": "dnum", "sample_weight": "pw", "population_size": "fpc"},
    "stratified_clusters": {"strata": "stype", "clusters": "dnum", "sample_weight": "pw"},
    "two_stage": {"clusters": ["dnum", "snum"], "population_size": ["fpc1", "fpc2"]},
}
STRATIFIED, CLUSTER = DESIGNS["stratified"], DESIGNS["cluster"]
OUTCOMES = {
    "mean": {"y": "api00"},
    "total": {"y": "api.stu"},
    "ratio": {"y": "api00", "denominator": "api.stu"},
    "proportion": {"y": "won"},
}
STYPE = {"stype": {"E": 4421, "H": 755, "M": 1018}}
MARGINS = STYPE | {"sch.wide": {"No": 1072, "Yes": 5122}}
MIXED = STYPE | {"api99": 3914069}


@cache
def _load(kind):
    data = sk.datasets.load_schools(kind.removesuffix("_clusters"))
    return data.assign(
        won=data["awards"] == "Yes", band=data["meals"] // 10, elementary=data["stype"] == "E"
    )


def load(kind="stratified"):
    return _load(kind).copy()


def calibrator(name):
    cells = _load("population")[["elementary", "sch.wide"]].value_counts()
    return {
        "none": None,
        "linear": sk.LinearCalibrator(MIXED),
        "linear_bounded": sk.LinearCalibrator(MIXED, ratio_bounds=(0.45, 1.7)),
        "raking": sk.RakingCalibrator(MARGINS),
        "raking_numeric": sk.RakingCalibrator(MIXED),
        "logit": sk.LogitCalibrator(MIXED, ratio_bounds=(0.3, 2.5)),
        "post": sk.PostStratifier(STYPE),
        "post_crossed": sk.PostStratifier({("elementary", "sch.wide"): cells}),
        "ratio": sk.RatioCalibrator({"api99": 3914069}),
    }[name]


def chain(*steps):
    """Make a pipeline of the steps that are not None."""
    return sk.SurveyPipeline([(f"s{i}", step) for i, step in enumerate(steps) if step is not None])


def stored(name):
    return pd.read_csv(Path(__file__).parent / "r_survey" / name, dtype={"domain": str})


def numbers(model, alpha=0.05):
    """Everything a fit reports, for comparing two fits."""
    return [model.estimate_, model.standard_error_, model.df_, *model.confidence_interval(alpha)]
