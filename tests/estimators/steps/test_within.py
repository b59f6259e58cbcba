"""Shares and means that hold within groups."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import chain, load

DATA = load("simple").assign(pw=lambda data: 20 + data["snum"] % 23)
SHARES = {"awards": {"No": 0.4, "Yes": 0.6}, "api99": 640}
BY_TYPE = pd.DataFrame({"No": [0.3, 0.6, 0.5], "Yes": [0.7, 0.4, 0.5]}, list("EHM"))
BY_TYPE = BY_TYPE.rename_axis(index="stype", columns="awards")
MEANS = {"E": 640, "H": 610, "M": 630}


def rake(targets=SHARES, within="stype", step=sk.RakingCalibrator, **options):
    return step(targets, target_scale="mean", within=within, **options)


def assert_as_each_alone(model, data, targets_of, groups="stype", **options):
    model.fit(data, "api00", sample_weight="pw")
    for level, rows in data.groupby(groups):
        alone = type(model)(targets_of(level), target_scale="mean", **options)
        alone.fit(rows, "api00", sample_weight="pw")
        assert_allclose(np.asarray(model.weights_)[rows.index], alone.weights_)
        assert_allclose(model.predict(rows), alone.predict(rows))


@pytest.mark.filterwarnings("ignore:Calibration gave")
@pytest.mark.parametrize("step", [sk.LinearCalibrator, sk.RakingCalibrator])
def test_it_is_a_calibration_of_each_group_by_itself(step):
    assert_as_each_alone(rake(step=step), DATA, lambda _: SHARES)


@pytest.mark.parametrize(
    "shares", [BY_TYPE, BY_TYPE.T, BY_TYPE.stack(), BY_TYPE.stack().rename("p").reset_index()]
)
@pytest.mark.parametrize("means", [MEANS, pd.Series(MEANS).rename_axis("stype").iloc[::-1]])
def test_a_crossed_target_gives_each_group_its_own(shares, means):
    model = rake({("awards", "stype"): shares, ("stype", "api99"): means})
    assert_as_each_alone(model, DATA, lambda g: {"awards": BY_TYPE.loc[g], "api99": MEANS[g]})


def test_several_columns_make_the_groups():
    targets = {"sch.wide": {"No": 0.2, "Yes": 0.8}, "api99": 640}
    data, groups = DATA.assign(odd=DATA["snum"] % 2), ["elementary", "odd"]
    assert_as_each_alone(rake(targets, groups), data, lambda _: targets, groups)


@pytest.mark.parametrize("numeric", [{}, {"api99": 640}])
def test_a_row_without_a_label_holds_its_groups_shares(numeric):
    gaps = DATA.assign(awards=DATA["awards"].where(DATA["meals"] < 80))
    others = {"sch.wide": {"No": 0.2, "Yes": 0.8}} | numeric
    model = rake({("stype", "awards"): BY_TYPE} | others, missing_labels="skip")
    assert_as_each_alone(
        model, gaps, lambda g: {"awards": BY_TYPE.loc[g]} | others, missing_labels="skip"
    )


@pytest.mark.filterwarnings("ignore:With ridge")
@pytest.mark.parametrize("options", [{}, {"ridge": 0.5}, {"weight_sum": 100}])
def test_the_groups_keep_their_sums_in_every_replicate(options):
    def sums(model):
        weights = model.replicate_weights(sk.Jackknife()).assign(full=model.weights_)
        return weights.groupby(DATA["stype"]).sum()

    keywords = {"sample_weight": "pw", "clusters": DATA["snum"] % 5}
    before = sums(sk.WaldInterval().fit(DATA, **keywords))
    expected = before * 100 / before.sum() if "weight_sum" in options else before
    assert_allclose(sums(rake(**options).fit(DATA, **keywords)), expected)


@pytest.mark.parametrize("weight_sum", [None, 9000])
@pytest.mark.parametrize("by", [None, "band"])
def test_the_variance_counts_the_groups_sums_as_estimates(weight_sum, by):
    data = DATA.head(70).assign(band=np.arange(70) % 10)
    model = rake(step=sk.LinearCalibrator, within="elementary", weight_sum=weight_sum)
    model.set_params(statistic="total")

    def totals(weights):
        final = np.asarray(model.fit(data, sample_weight=weights).weights_) * data["api00"]
        return final.groupby(data[by] if by else np.zeros(70)).sum().to_numpy()

    weights = data["pw"].to_numpy(float)
    scores = [(totals(weights * (1 + 1e-6 * row)) - totals(weights)) / 1e-6 for row in np.eye(70)]
    model.fit(data, "api00", sample_weight="pw", by=by)
    assert_allclose(model.standard_error_, np.sqrt(70) * np.std(scores, axis=0, ddof=1), 1e-4)


def test_one_targets_error_moves_every_group_together():
    errors = pd.Series({"awards=No": 4e-4, "awards=Yes": 4e-4, "api99": 9.0})
    model = rake(target_covariance=errors).fit(DATA, ["won", "api99"], by="stype")
    assert_allclose(model.covariance(), np.tile(np.diag([4e-4, 9]), (3, 3)), atol=1e-9)


def test_a_group_in_which_no_one_responded_needs_no_target():
    data = DATA.assign(responded=DATA["stype"] != "H")
    targets = {("stype", "awards"): BY_TYPE.drop("H")}
    model = chain(sk.NonresponseAdjuster("responded"), rake(targets, step=sk.PostStratifier))
    assert_allclose(model.fit(data, "won", domain=data["stype"] == "M").estimate_, 0.5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sk.RakingCalibrator(SHARES, within="stype"), "needs shares"),
        (rake(within=DATA["stype"]), "must be the name of a column"),
        (rake({"stype": {"E": 0.7, "H": 0.1, "M": 0.2}}), "keeps its sum of weights"),
        (rake({("stype", "awards"): BY_TYPE / 3}), "for 'E' of within= must add up to 1"),
        (rake({("stype", "awards"): BY_TYPE.drop("H")}), r"no value for \('H', 'No'\)"),
        (rake({("stype", "api99"): {"E": 640}}), "for the groups 'E', but"),
        (rake({("stype", "awards"): BY_TYPE}, ["stype", "won"]), "all of .* or with none"),
        (rake(within="sch.wide"), r"above zero for \('No', 'Yes'\)"),
    ],
)
def test_bad_targets_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(DATA)
