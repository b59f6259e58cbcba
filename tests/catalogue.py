"""One working example of every public estimator, for the suites that run over them all."""

import numpy as np

import skcalib as sk
from tests.schools import MARGINS, MIXED, STYPE, chain, load

POPULATION = load("population")
BY_TYPE = POPULATION.groupby("stype")["api99"]
# Without a design, or with only a population size, a sample counts as simple random.
SIMPLE = {"population_size": 6194}
STRATIFIED = {"strata": "stratum", "sample_weight": "pw", "population_size": "fpc"}


def sample():
    data = load("stratified")
    position = np.arange(len(data))
    return data.assign(stratum=data["stype"], group=position % 4, responded=position % 5 > 0)


def steps(strata=None):
    """Return the weighting steps; `strata` renames the strata in their options."""
    means = BY_TYPE.mean().rename(strata or {})
    return [
        sk.LinearCalibrator(MIXED),
        sk.RakingCalibrator(MARGINS),
        sk.LogitCalibrator(MIXED, ratio_bounds=(0.5, 2)),
        sk.PostStratifier(STYPE),
        sk.RatioCalibrator({"api99": 3914069}, statistic="total"),
        sk.StratumMomentCalibrator("api99", means, slopes="within"),
        sk.RegressionEstimator("api99", BY_TYPE.sum().sum() / 6194),
        sk.NonresponseAdjuster("responded", classes="awards"),
        sk.WeightTrimmer(upper=40),
        sk.ModelAssistedEstimator(covariates="api99", population=POPULATION, n_folds=1),
    ]


def intervals():
    """Return each interval with the keywords that it is fitted with."""
    grouped = {"subsamples": "group"}
    return [
        (sk.WaldInterval(), STRATIFIED),
        (sk.WaldInterval(variance=sk.Jackknife()), STRATIFIED | {"clusters": "cnum"}),
        (sk.AutoInterval(), STRATIFIED),
        (sk.EstimatingFunctionInterval(), STRATIFIED),
        (sk.ConditionalDomainInterval(), STRATIFIED),
        (sk.ProportionInterval(), STRATIFIED),
        (sk.BootstrapTInterval(99, random_state=0), STRATIFIED),
        (sk.RandomGroupInterval(), STRATIFIED | grouped),
        (sk.RangeInterval(), SIMPLE | grouped),
        (sk.SubsampleInterval(label=1), SIMPLE | grouped),
        (sk.OrderStatisticInterval(), SIMPLE),
    ]


def everything(strata=None):
    pipeline = chain(sk.PostStratifier(STYPE), sk.LinearCalibrator(MIXED), sk.AutoInterval())
    return [(step, STRATIFIED) for step in [*steps(strata), pipeline]] + intervals()


def outcome(estimator):
    return "won" if isinstance(estimator, sk.ProportionInterval) else "api00"


def name(estimator):
    variance = getattr(estimator, "variance", "")
    return type(estimator).__name__ + ("" if isinstance(variance, str) else f"+{variance}")
