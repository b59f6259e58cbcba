"""Degrees of freedom of supplied replicates, the quick sums, and the hand-over."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from skcalib._variance.replicated.analysis import Replicated
from skcalib._weighting.chain import Chain
from tests.checks import assert_allclose, assert_array_equal, peak_memory
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load
from tests.variance.replicated import files


def supplied(full, replicates, y=None, *, by=None, statistic="total", **options):
    y = np.random.default_rng(1).normal(size=len(full)) if y is None else y
    variance = sk.SuppliedReplicates("other", scales=1.0, **options)
    model = sk.WaldInterval(statistic=statistic, variance=variance)
    return model.fit(None, y, by=by, sample_weight=full, replicate_weights=replicates)


def test_a_domain_has_the_df_and_limits_that_r_gives_it():
    """R: confint(svymean(~y, s), df=degf(s)) for s <- subset(<JK1, mse=TRUE>, g == "a")."""
    full, y = np.arange(1, 9) * 10.0, [3.0, 1, 4, 1, 5, 9, 2, 6]
    model = sk.WaldInterval(variance=sk.SuppliedReplicates("jackknife")).fit(
        None,
        y,
        sample_weight=full,
        replicate_weights=full[:, None] * files.jackknife(8),
        domain=[label == "a" for label in "aabcbaca"],
    )
    assert model.df_ == 3
    assert_allclose(model.confidence_interval(), [1.32402739103, 11.26420790309])


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_df_are_the_rank_of_each_domain_less_one(order):
    rng = np.random.default_rng(0)
    for factors in (files.jackknife(48, 3), files.half_samples(40), files.bootstrap(300, rng, 280)):
        # Most rows are in a few units, so that the others are easily missed.
        unit = np.append(np.arange(len(factors)), rng.integers(0, 6, 2000))
        unit = np.sort(unit) if order == "sorted" else rng.permutation(unit)
        full = rng.uniform(5, 50, len(unit))
        replicates = full[:, None] * factors[unit]
        by = np.where(unit % 5 == 0, 0, rng.choice([1, 2, 3], len(unit), p=[0.9, 0.09, 0.01]))
        expected = [np.linalg.matrix_rank(replicates[by == k]) - 1 for k in range(4)]
        assert_array_equal(supplied(full, replicates, by=by).df_, expected)
        assert supplied(full, replicates).df_ == np.linalg.matrix_rank(factors) - 1


def test_the_rank_is_not_counted_past_its_limit(monkeypatch):
    full, replicates = files.published(files.jackknife(60, 2), np.random.default_rng(0))
    assert supplied(full, replicates).df_ == 30
    monkeypatch.setattr("skcalib._variance.replicated.rank.MAX_RANK", 20)
    assert supplied(full, replicates).df_ == 59


def test_stated_df_are_cut_to_what_a_domain_can_have():
    full, replicates = files.published(files.jackknife(20), np.random.default_rng(0), rows=4)
    row = np.arange(80)
    by = np.where(row % 4 == 0, 0, np.where(row < 16, 1, 2))  # They reach 20, 4 and 16 units.
    assert supplied(full, replicates, df=50).df_ == 50
    assert_array_equal(supplied(full, replicates, by=by, df=50).df_, [50, 3, 15])
    assert_array_equal(supplied(full, replicates, by=by, df=10).df_, [10, 3, 10])


def test_a_large_file_has_domains_of_full_rank_beside_others():
    rng = np.random.default_rng(0)
    unit, full = rng.integers(8, size=5000), rng.uniform(5, 50, 5000)
    by = np.where(unit < 3, rng.integers(2, size=5000), 0)
    by[np.flatnonzero(unit == 7)[-1]] = 1
    assert_array_equal(supplied(full, full[:, None] * files.jackknife(8)[unit], by=by).df_, [7, 3])


@pytest.mark.parametrize("statistic", ["mean", "total", "ratio", "quantile"])
@pytest.mark.parametrize("by", [None, "stype"])
def test_sums_on_two_threads_equal_the_statistic_in_each_replicate(statistic, by, monkeypatch):
    data, rng = load("simple"), np.random.default_rng(0)
    full, replicates = files.published(files.bootstrap(200, rng, 30), rng, rows=1, rounded=True)
    keywords = {"sample_weight": full, "replicate_weights": replicates.astype(int), "by": by}
    keywords |= {"denominator": "api99"} if statistic == "ratio" else {}
    keywords |= {"domain": data["ell"] > 2} if by else {}
    model = sk.WaldInterval(statistic=statistic, variance=sk.SuppliedReplicates("bootstrap"))
    monkeypatch.setattr("skcalib._variance.replicated.threads._LEAST_ROWS", 0)
    monkeypatch.setattr("skcalib._variance.replicated.threads._has_second_thread", lambda: True)
    analysis = model.fit(data, ["api00", "meals"], **keywords)._results().analysis
    each = [analysis.statistic.at(weights) for weights in replicates.T]
    assert_allclose(analysis.replicates[0], [e.values for e in each], 1e-12, 1e-14)
    assert_allclose(analysis.replicates[1], [e.bases for e in each], 1e-12)


def read_back(model, data, y):
    settings, columns = model.replicate_settings(), model.replicate_weights().dropna(axis=1)
    again = sk.WaldInterval(variance=sk.SuppliedReplicates(**json.loads(json.dumps(settings))))
    return again.fit(data, y, sample_weight=model.weights_, replicate_weights=columns)


@pytest.mark.parametrize(
    "variance", [sk.Jackknife(), sk.Bootstrap(30, 0, center="mean")], ids=["jackknife", "bootstrap"]
)
def test_what_is_handed_over_gives_the_same_limits(variance):
    data = load().assign(answered=lambda d: d["snum"] % 5 > 0)
    steps = sk.NonresponseAdjuster("answered", classes="stype"), sk.RakingCalibrator(MARGINS)
    model = chain(*steps, sk.WaldInterval(variance=variance))
    model.fit(data, "api00", strata="stype", sample_weight="pw")
    again = read_back(model, data, "api00")
    assert again.df_ == data["answered"].sum() - 3
    assert_allclose(again.confidence_interval(), model.confidence_interval(), 1e-12)


def with_negative_weights():
    data = load("simple")
    step = sk.LinearCalibrator({"api99": 740 * 6194}, weight_sum=6194)
    model = chain(step, sk.WaldInterval(variance=sk.Bootstrap(40, 0)))
    with pytest.warns(sk.WeightWarning, match="negative"):
        return data, model.fit(data, "meals", sample_weight="pw")


def test_negative_weights_of_a_linear_calibration_are_read_back():
    data, model = with_negative_weights()
    assert (model.weights_ < 0).sum() > 10
    again = read_back(model, data, "meals")
    assert_allclose(again.confidence_interval(), model.confidence_interval(), 1e-12)


def test_negative_weights_that_are_codes_are_refused():
    full, replicates = files.published(files.half_samples(40), np.random.default_rng(0))
    full[6] = -9
    for row in (replicates[6].copy(), -9):
        replicates[6] = row
        with pytest.raises(ValueError, match=r"negative in row 6 .* do not vary about -9"):
            supplied(full, replicates)


def test_replicates_that_failed_are_not_handed_over():
    data = load("cluster").assign(rare=lambda d: d["dnum"] == 637)
    step = sk.PostStratifier({"rare": {True: 400, False: 5794}})
    model = chain(step, sk.WaldInterval(variance=sk.Jackknife(on_failure="omit")))
    with pytest.warns(sk.VarianceWarning, match="1 of 15 replicates"):
        model.fit(data, "api00", **CLUSTER)
    again = read_back(model, data, "api00")
    assert_allclose(again.confidence_interval(), model.confidence_interval(), 1e-12)


@pytest.mark.parametrize(("room", "solved_again"), [(20, 0), (12, 8)])
def test_a_remembering_plan_solves_only_what_it_cannot_hold(room, solved_again, monkeypatch):
    model = chain(sk.RakingCalibrator(MARGINS), sk.WaldInterval(variance=sk.Bootstrap(20, 0)))
    fitted = model.fit(load(), "api00", **STRATIFIED).steps_[-1][1]._results().analysis
    plan, solved, replay = fitted.plan.remembering(), [], Chain.replay
    monkeypatch.setattr("skcalib._variance.replicated.replay.MAX_REMEMBERED", room * 200)
    monkeypatch.setattr(Chain, "replay", lambda *args: solved.append(1) or replay(*args))
    for expected in (20, 20 + solved_again):
        assert_allclose(Replicated(fitted.estimate, fitted.chain, plan).variance, fitted.variance)
        assert len(solved) == expected
    assert len(plan.memory.weights) == room
    assert not pickle.loads(pickle.dumps(plan)).memory.weights


@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
@pytest.mark.parametrize(
    "model",
    [
        sk.WaldInterval(variance=sk.Bootstrap(300, 0)),
        sk.EstimatingFunctionInterval(variance=sk.Bootstrap(300, 0)),
        sk.BootstrapTInterval(300, 0),
    ],
    ids=["wald", "estimating function", "bootstrap t"],
)
def test_replicates_by_results_are_held_three_times_at_most(model, monkeypatch):
    for module in (
        "_variance.replicated.analysis",
        "_variance.replicated.replay",
        "_intervals.bootstrap_t",
    ):
        monkeypatch.setattr(f"skcalib.{module}.BLOCK", 2**17)
    data = pd.DataFrame({"y": np.arange(4000.0) % 7, "g": np.arange(4000) // 2})
    assert peak_memory(lambda: model.fit(data, "y", by="g")) < 3 * 300 * 2000 * 8


def test_many_replicates_of_few_rows_need_no_square_matrix():
    full, replicates = files.published(
        files.bootstrap(50, np.random.default_rng(0), 2000), np.random.default_rng(0), rows=1
    )
    assert peak_memory(lambda: supplied(full, replicates)) < 2000**2 * 8 / 3
