"""One working example of every public estimator and statistic, for the suites over them all."""

from typing import NamedTuple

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


def with_outcomes(schools):
    """Add the columns that `steps` and `statistics` name to any rows of the population."""
    number = schools["snum"]
    return schools.assign(
        won=schools["awards"] == "Yes",
        large=schools["api.stu"] > 250,
        band=schools["api00"].clip(500, 700) // 100,
        responded=number % 7 > 0,
    )


def steps(strata=None):
    """Return the weighting steps; `strata` renames the strata in their options."""
    means = BY_TYPE.mean().rename(strata or {})
    return [
        sk.LinearCalibrator(MIXED),
        sk.RakingCalibrator(MARGINS),
        sk.LogitCalibrator(MIXED, ratio_bounds=(0.5, 2)),
        sk.PostStratifier(STYPE),
        sk.LinearCalibrator({"api99": 630}, target_scale="mean", within=["awards"]),
        sk.RatioCalibrator({"api99": 3914069}, statistic="total"),
        sk.StratumMomentCalibrator("api99", means, slopes="within"),
        sk.RegressionEstimator("api99", BY_TYPE.sum().sum() / 6194),
        sk.NonresponseAdjuster("responded", classes="awards"),
        sk.WeightTrimmer(upper=40),
        sk.ModelAssistedEstimator(covariates="api99", population=POPULATION, n_folds=1),
    ]


def step_variants():
    """Return steps with the options that change their arithmetic, for tests/test_invariants.py."""
    passing = {"sch.wide": {"No": 0.17, "Yes": 0.83}}
    return [
        sk.LinearCalibrator(passing, target_scale="mean", within="part"),
        sk.RakingCalibrator(passing, target_scale="mean"),
        sk.NonresponseAdjuster("responded", covariates=["api99"]),
    ]


# Steps that regress with their input weights, as R does, or leave out their factors, as a paper
# does. That is their exact derivative only at weights that meet their targets already.
EXACT_AT_TARGETS = (sk.RakingCalibrator, sk.LogitCalibrator, sk.RegressionEstimator)
# Steps whose variance is by design not that of their derivative.
NOT_DIFFERENTIATED = (sk.WeightTrimmer,)
NEED_SUBSAMPLES = (sk.RandomGroupInterval, sk.RangeInterval, sk.SubsampleInterval)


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


class Statistic(NamedTuple):
    """An estimator's `statistic` and what it is fitted to, among the columns of `with_outcomes`."""

    statistic: object
    y: object = "api00"
    #: Further options of the estimator, and further keywords of `fit`.
    options: dict = {}  # noqa: RUF012
    keywords: dict = {}  # noqa: RUF012
    #: Whether its standard error is that of its derivative by the weights. A quantile has none.
    is_smooth: bool = True


def _share_of_total(y, weights, inside):
    return weights[inside] @ y[inside] / (weights @ y)


def _share_of_total_influence(y, weights, inside):
    return y * (inside - _share_of_total(y, weights, inside)) / (weights @ y)


def _log_ratio(theta, X, y):
    return np.log(y / theta)


def statistics():
    """Return every statistic by name. tests/test_invariants.py checks each that is listed here."""
    return {
        "mean": Statistic("mean"),
        "means": Statistic("mean", ["api00", "ell"]),
        "total": Statistic("total", "api.stu"),
        "count": Statistic("count", "sch.wide"),
        "size": Statistic("count", None),
        "ratio": Statistic("ratio", keywords={"denominator": "api.stu"}),
        "share": Statistic("proportion", "won"),
        "shares": Statistic("proportion", "stype"),
        "median": Statistic("median", is_smooth=False),
        "quantiles": Statistic("quantile", options={"q": [0.3, 0.6]}, is_smooth=False),
        "variance": Statistic("variance"),
        "standard_deviation": Statistic("standard_deviation"),
        "correlation": Statistic("correlation", ["api00", "ell"]),
        "gini": Statistic("gini", "api.stu"),
        "quintile_share_ratio": Statistic("quintile_share_ratio", "api.stu", is_smooth=False),
        "poverty": Statistic(sk.PovertyRate(0.8), "api.stu", is_smooth=False),
        "poverty_gap": Statistic(sk.PovertyRate(line=400, power=1), "api.stu"),
        "standardized": Statistic(sk.Standardized("stype", STYPE["stype"])),
        "custom": Statistic(sk.CustomStatistic(_share_of_total, _share_of_total_influence)),
        "equation": Statistic(sk.EstimatingEquation(_log_ratio, 600.0)),
        "linear_model": Statistic(sk.GLM("meals + stype + np.sqrt(ell)")),
        "logistic_model": Statistic(sk.GLM(["meals"], family="binomial"), "won"),
        "gamma_model": Statistic(sk.GLM(["meals"], family="gamma", link="inverse")),
        "ordinal_model": Statistic(sk.GLM(["meals"], family="ordinal"), "band"),
        "multinomial_model": Statistic(sk.GLM(["meals"], family="multinomial"), "stype"),
        "cox_model": Statistic(sk.CoxModel(["ell"], "won"), "meals"),
        "margins": Statistic(sk.Margins(sk.GLM("meals + stype", "binomial"), "stype"), "won"),
        "slope": Statistic(sk.Margins(sk.GLM("meals + ell", "poisson"), "ell", slope=True)),
        "survival": Statistic(sk.Survival("won", [30, 55.5]), "meals"),
    }


def everything(strata=None):
    pipeline = chain(sk.PostStratifier(STYPE), sk.LinearCalibrator(MIXED), sk.AutoInterval())
    return [(step, STRATIFIED) for step in [*steps(strata), pipeline]] + intervals()


def outcome(estimator):
    return "won" if isinstance(estimator, sk.ProportionInterval) else "api00"


def name(estimator):
    variance = getattr(estimator, "variance", "")
    return type(estimator).__name__ + ("" if isinstance(variance, str) else f"+{variance}")
