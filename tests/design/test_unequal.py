"""Unequal probabilities without replacement."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.r_survey.test_designs import DESIGNS, STRATIFIED
from tests.schools import chain, load, numbers

Y, CHANCES = np.array([5.0, 9, 4, 30, 22]), np.array([0.1, 0.3, 0.2, 0.8, 0.6])
JOINT = 0.9 * np.outer(CHANCES, CHANCES) + np.diag(CHANCES - 0.9 * CHANCES**2)


def total(*args, lonely="raise", **keywords):
    return sk.WaldInterval(statistic="total", lonely=lonely).fit(*args, **keywords)


@pytest.mark.filterwarnings("ignore::skcalib.UndefinedResultWarning")
def test_sen_yates_grundy_is_unbiased_over_every_sample():
    """Three of five clusters, a certain one and then two rows of the last, by domain."""
    samples = [(5, *three) for three in combinations([3, 0, 4, 2, 1], 3)]
    odds = np.array([np.prod(np.array([1.0, 2, 3, 5, 4, 1])[list(s)]) for s in samples])
    odds /= odds.sum()
    drawn = np.array([np.isin(range(6), sample) for sample in samples])
    joint = (drawn.T * odds) @ drawn
    rows = pd.DataFrame({"c": [0, 1, 2, 3, 4, 4, 4, 5, 5], "y": [2.0, 7, 4, 19, 3, 9, 5, 80, 60]})
    rows = rows.assign(p=joint.diagonal()[rows["c"]], size=rows.groupby("c")["c"].transform("size"))
    rows = rows.assign(row=rows.index, g=[0, 1, 0, 1, 0, 1, 1, 0, 1]).set_index("c", drop=False)
    results = []
    for sample in samples:
        for dropped in (4, 5, 6):
            data = rows.loc[list(sample)].query(f"row != {dropped}")
            model = total(
                data,
                "y",
                by="g",
                clusters=["c", "row"],
                population_size=[None, "size"],
                inclusion_probability="p",
                joint_probabilities=joint[np.ix_(sample, sample)],
            )
            results.append((model.estimate_, model._results().analysis.variance[:, 0]))
    (estimates, variances), odds = np.moveaxis(results, 1, 0), np.repeat(odds, 3) / 3
    truth = rows.groupby("g")["y"].sum().to_numpy()
    assert_allclose(odds @ estimates, truth)
    assert_allclose(odds @ variances, odds @ (estimates - truth) ** 2)


@pytest.mark.parametrize("interval", [sk.AutoInterval(), sk.WaldInterval(variance=sk.Jackknife())])
def test_equal_probabilities_are_a_simple_random_sample(interval):
    data = load()
    expected = numbers(interval.fit(data, "api00", strata="stype", population_size="fpc"))
    chances = data.groupby("stype")["fpc"].transform("size") / data["fpc"]
    interval.fit(data, "api00", strata="stype", inclusion_probability=chances)
    assert_allclose(numbers(interval), expected)


@pytest.mark.parametrize("name", ["brewer", "joint"])
def test_a_certain_unit_adds_no_variance(name):
    data, keywords = DESIGNS[name]
    giants = data["api00"].mask(data["p"] == 1, 1e6 * data["snum"])
    assert_allclose(
        total(data, giants, **keywords).standard_error_,
        total(data, "api00", **keywords).standard_error_,
    )


@pytest.mark.parametrize("has_joint", [False, True])
@pytest.mark.parametrize("sizes", [None, [None, 6]])
def test_a_certain_cluster_adds_the_variance_of_its_subsample(sizes, has_joint):
    cluster = np.repeat([9, 4, 3, 2, 1, 0], [3, 2, 2, 2, 2, 2])
    y = np.r_[40.0, 70, 55, np.repeat(Y, 2)]
    chances, joint = np.r_[1, 1, 1, np.repeat(CHANCES, 2)], np.empty((6, 6))
    joint[1:, 1:], joint[0], joint[:, 0] = JOINT, [1, *CHANCES], [1, *CHANCES]
    found = total(
        None,
        y,
        clusters=[cluster, np.arange(13)],
        sample_weight=np.where(cluster == 9, 2, 3) / chances,
        population_size=sizes,
        inclusion_probability=chances,
        joint_probabilities=joint if has_joint else None,
    )
    others = total(
        None, 6 * Y, inclusion_probability=CHANCES, joint_probabilities=JOINT if has_joint else None
    )
    within = 6**2 * (0.5 if sizes else 1) * y[:3].var(ddof=1) / 3
    assert_allclose([found.standard_error_**2, found.df_], [others.standard_error_**2 + within, 6])


def test_a_certain_cluster_with_large_weights_and_no_second_stage_warns():
    keywords = {"clusters": [1, 1, 2, 3, 4], "inclusion_probability": [1, 1, 0.2, 0.3, 0.4]}
    total(None, Y, **keywords, sample_weight=[1, 1.1, 5, 4, 3])
    with pytest.warns(sk.VarianceWarning, match="mean sample_weight of 8"):
        total(None, Y, **keywords, sample_weight=[8, 8, 5, 4, 3])


def test_a_large_offset_costs_no_digits():
    keywords = {"inclusion_probability": CHANCES, "joint_probabilities": JOINT}
    shifted = total(None, Y + 1e9 * CHANCES, **keywords)
    assert_allclose(shifted.standard_error_, total(None, Y, **keywords).standard_error_, rtol=1e-6)


def test_a_labelled_matrix_is_matched_by_name():
    names = list("vwxyz")
    keywords = {"clusters": names, "inclusion_probability": CHANCES}
    labelled = pd.DataFrame(JOINT, names, names).iloc[::-1, [2, 0, 1, 4, 3]]
    assert numbers(total(None, Y, **keywords, joint_probabilities=labelled)) == numbers(
        total(None, Y, **keywords, joint_probabilities=JOINT)
    )


@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
@pytest.mark.parametrize("name", ["brewer", "joint", "across", "across_clusters", "adjust"])
def test_many_domains_after_weighting_equal_each_alone(name, monkeypatch):
    lonely = {"strata": np.minimum(np.arange(200), 3), "sample_weight": "pw"}
    data, keywords = DESIGNS.get(name, (STRATIFIED, lonely))
    interval = sk.WaldInterval(statistic="total", lonely="adjust" if name == "adjust" else "raise")
    model = chain(sk.LinearCalibrator({"api99": 3914069}), interval)
    fits = []
    for few in (100, 1):
        monkeypatch.setattr("skcalib._variance.linearised.scores._FEW_DOMAINS", few)
        fits.append(model.fit(data, "api00", by="band", **keywords).standard_error_)
    assert_allclose(*fits)


def test_domains_go_through_the_joint_probabilities_in_blocks(monkeypatch):
    data, keywords = DESIGNS["joint"]
    monkeypatch.setattr("skcalib._design.variance.BLOCK", 600)
    together = total(data, "api00", by="band", **keywords).standard_error_
    alone = [total(data, data["api00"] * (data["band"] == b), **keywords) for b in range(11)]
    assert_allclose(together, [model.standard_error_ for model in alone])


def changed(row, column, value, *, symmetric=True):
    joint = JOINT.copy()
    joint[row, column] = value
    if symmetric:
        joint[column, row] = value
    return {"joint_probabilities": joint}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inclusion_probability": 1 / CHANCES}, "weights go in sample_weight"),
        ({"inclusion_probability": CHANCES - 0.1}, "above 0"),
        ({"inclusion_probability": None, "joint_probabilities": JOINT}, "no meaning without"),
        ({"clusters": [1, 1, 2, 3, 4]}, "varies within the cluster of row 1"),
        ({"population_size": 50}, "different finite population corrections"),
        ({"phase2": [True] * 4 + [False]}, "phase2 cannot be combined"),
        ({"inclusion_probability": [1, 1, 1, 1, 0.5]}, "only one sampled unit"),
        ({"joint_probabilities": JOINT[1:, 1:]}, r"shape \(4, 4\).* 5 first-stage units"),
        ({"joint_probabilities": "pij"}, "square matrix"),
        ({"joint_probabilities": JOINT[::-1, ::-1]}, "order of first appearance"),
        (changed(0, 1, 0.02, symmetric=False), "symmetric"),
        (changed(0, 1, 0), "row 0, column 1 .* above zero"),
        (changed(0, 1, np.nan), "is nan in row 0"),
        (changed(0, 1, 0.2), "likelier than either"),
        (changed(3, 4, 0.3), "at least the sum"),
        ({"joint_probabilities": JOINT, "strata": list("aabbb")}, "different strata"),
        (
            {"joint_probabilities": np.outer(CHANCES, CHANCES) + np.diag(CHANCES - CHANCES**2)},
            "fixed sample size",
        ),
    ],
)
def test_bad_probabilities(keywords, message):
    with pytest.raises(ValueError, match=message):
        total(None, Y, **{"inclusion_probability": CHANCES} | keywords)


def test_joint_probabilities_refuse_collapsed_strata():
    joint = JOINT.copy()
    joint[0, 1:] = joint[1:, 0] = CHANCES[0] * CHANCES[1:]
    keywords = {"inclusion_probability": CHANCES, "joint_probabilities": joint}
    with pytest.raises(ValueError, match="cannot be collapsed"):
        total(None, Y, **keywords, strata=list("abbbb"), lonely="collapse")
    centred, certain = (
        total(None, Y, **keywords, strata=list("abbbb"), lonely=lonely).standard_error_
        for lonely in ("center", "certainty")
    )
    assert_allclose(centred**2 - certain**2, 0.9 * 50**2)


@pytest.mark.parametrize(
    "model", [sk.RangeInterval(), sk.OrderStatisticInterval(), sk.StratumMomentCalibrator(0, 3)]
)
def test_methods_for_simple_random_samples_refuse(model):
    with pytest.raises(ValueError, match=r"cannot honour .*inclusion_probability"):
        model.fit(Y[:, None], Y, inclusion_probability=CHANCES, sample_weight=np.ones(5))
