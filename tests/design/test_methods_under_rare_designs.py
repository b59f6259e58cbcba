"""Covariances, replicates and the papers' intervals under the less usual designs."""

import numpy as np
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.r_survey.test_designs import DESIGNS, STORED

DATA, BREWER = DESIGNS["brewer"]


def error(kind=sk.WaldInterval, keywords=BREWER, data=DATA, **options):
    return kind(statistic="total", **options).fit(data, "api00", **keywords).standard_error_


@pytest.mark.parametrize(("name", "statistic"), [("brewer", "mean"), ("joint", "total")])
def test_covariances_agree_with_r(name, statistic):
    model = sk.WaldInterval(statistic=statistic).fit(DATA, ["api00", "api.stu"], **DESIGNS[name][1])
    assert_allclose(model.covariance().to_numpy().ravel(), STORED[f"{name} covariance"])


@pytest.mark.parametrize("block", [1, 2**21])
@pytest.mark.parametrize("name", ["brewer_stages", "joint", "nested", "across", "across_clusters"])
def test_a_contrast_has_the_variance_that_the_covariance_gives(name, block, monkeypatch):
    monkeypatch.setattr("skcalib._variance.linearised.scores.BLOCK", block)
    data, keywords = DESIGNS[name]
    model = sk.WaldInterval(statistic="total").fit(data, "api00", by="awards", **keywords)
    signs = np.array([1, -2])
    assert_allclose(
        signs @ model.covariance() @ signs, model.contrast(signs)["standard_error"] ** 2
    )


def test_the_jackknife_of_a_total_is_brewers():
    assert_allclose(error(variance=sk.Jackknife()), error())


def test_half_samples_of_a_total_are_brewers():
    data = DATA[DATA["p"] < 1][:40]
    keywords = BREWER | {"strata": np.arange(40) // 2}
    assert_allclose(
        error(keywords=keywords, data=data, variance=sk.BalancedRepeated()),
        error(keywords=keywords, data=data),
    )


def test_the_bootstrap_of_a_total_is_brewers():
    """The small units, whose corrections are near 1, hold most of the variance."""
    chances = np.tile([0.05, 0.9], 20)
    y = chances * (100 + np.random.default_rng(0).normal(size=40) / chances)
    errors = [
        sk.WaldInterval(statistic="total", variance=variance)
        .fit(None, y, inclusion_probability=chances)
        .standard_error_
        for variance in (sk.Bootstrap(2000, random_state=0), "taylor")
    ]
    assert_allclose(*errors, rtol=0.05)


@pytest.mark.parametrize("name", ["brewer", "joint"])
def test_the_papers_variances_reduce_to_the_designs(name):
    keywords = DESIGNS[name][1]
    expected = error(keywords=keywords)
    assert_allclose(error(sk.RandomGroupInterval, keywords, n_groups=200), expected)
    assert_allclose(
        error(sk.ConditionalDomainInterval, keywords, variance="over"), expected, rtol=0.03
    )


@pytest.mark.parametrize(
    "model",
    [
        sk.WaldInterval(variance=sk.Jackknife()),
        sk.WaldInterval(variance=sk.Bootstrap()),
        sk.BootstrapTInterval(),
    ],
)
def test_replicates_refuse_joint_probabilities(model):
    with pytest.raises(ValueError, match="cannot honour joint_probabilities"):
        model.fit(DATA, "api00", **DESIGNS["joint"][1])


def test_the_common_mean_gives_each_unit_its_own_correction():
    model = sk.EstimatingFunctionInterval(model="common").fit(DATA, "api00", **BREWER)
    scores = (DATA["api00"] - model.estimate_) / DATA["p"] / (1 / DATA["p"]).sum()
    assert_allclose(model.standard_error_**2, (1 - DATA["p"]) @ scores**2)
