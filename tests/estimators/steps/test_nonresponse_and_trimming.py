import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import MARGINS, STRATIFIED, chain, load, numbers

DATA = load().assign(responded=lambda d: d["snum"] % 10 >= d["meals"] / 20)


def adjust(**options):
    return sk.NonresponseAdjuster("responded", **options).fit(DATA, **STRATIFIED)


def test_classes_and_models_that_amount_to_them():
    answered = DATA["pw"] * DATA["responded"]
    rates = answered.groupby(DATA["awards"]).transform("sum") / DATA.groupby("awards")[
        "pw"
    ].transform("sum")
    encoded = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["awards"])), DecisionTreeClassifier()
    )
    assert_allclose(adjust(classes="awards").weights_, answered / rates)
    for estimator in (None, DecisionTreeClassifier(), encoded):
        assert_allclose(
            adjust(covariates="awards", estimator=estimator).weights_, answered / rates, rtol=1e-5
        )


def test_nonrespondents_need_neither_y_nor_later_columns():
    model = chain(
        sk.NonresponseAdjuster("responded", classes="stype"), sk.RakingCalibrator(MARGINS)
    )
    blank = DATA.assign(**{c: DATA[c].where(DATA["responded"]) for c in ("api00", "sch.wide")})
    assert_allclose(
        numbers(model.fit(blank, "api00", **STRATIFIED)),
        numbers(model.fit(DATA, "api00", **STRATIFIED)),
    )
    assert model.summary()["n"].item() == DATA["responded"].sum()


@pytest.mark.parametrize("size", [200, 400, 10**6])
def test_respondents_as_a_simple_random_subsample(size):
    """Even a census has the variance of its nonresponse."""
    model = sk.NonresponseAdjuster("responded").fit(DATA, "api00", population_size=size)
    expected = sk.WaldInterval().fit(DATA[DATA["responded"]], "api00", population_size=size)
    assert_allclose(numbers(model), numbers(expected), rtol=0.005)


def test_nonresponse_refusals_and_warnings():
    with pytest.raises(sk.CalibrationError, match="No one responded in the weighting class"):
        adjust(classes="cnum")
    with pytest.raises(ValueError, match="predict_proba"):
        adjust(covariates="meals", estimator=OneHotEncoder())
    with pytest.warns(sk.WeightWarning, match="overfit"):
        adjust(covariates="snum", estimator=DecisionTreeClassifier())
    with pytest.warns(sk.WeightWarning, match="class_weight"):
        adjust(covariates="ell", estimator=LogisticRegression(class_weight="balanced"))
    step = sk.NonresponseAdjuster(
        "responded", covariates="meals", estimator=KNeighborsClassifier(30)
    )
    with pytest.raises(ValueError, match="takes no sample_weight"):
        chain(step, sk.WaldInterval(variance=sk.Jackknife())).fit(DATA, "api00")


def test_trimming_is_the_fixed_point_of_cutting_and_rescaling():
    start = np.random.default_rng(0).lognormal(size=80)
    model = sk.WeightTrimmer(upper=2, unit="median").fit(None, sample_weight=start)
    expected, cap = start.copy(), 2 * np.median(start)
    for _ in range(50):
        expected = np.minimum(expected, cap)
        free = expected < cap
        expected[free] *= 1 + (start.sum() - expected.sum()) / expected[free].sum()
    assert_allclose(model.weights_, expected)
    assert model.n_trimmed_ == (~free).sum() > (start > cap).sum()


def test_both_bounds_hold_and_zero_weights_stay():
    model = sk.WeightTrimmer(upper=5, lower=2).fit(None, sample_weight=[0, 1, 2.5, 3, 9])
    assert_allclose(model.weights_, [0, 2, 8.5 * 2.5 / 5.5, 8.5 * 3 / 5.5, 5])
    with pytest.raises(sk.CalibrationError, match="cannot keep their sum"):
        sk.WeightTrimmer(upper=3).fit(None, sample_weight=[1, 2, 9])


def test_a_weight_on_its_bound_is_not_trimmed():
    weights, y = [1.0, 2, 5, 5, 3], [3.0, 1, 4, 1, 5]
    model = sk.WeightTrimmer(upper=5).fit(None, y, sample_weight=weights)
    assert model.n_trimmed_ == 0
    assert numbers(model) == numbers(sk.WaldInterval().fit(None, y, sample_weight=weights))


def test_a_trim_that_caps_nothing_changes_nothing():
    rake = sk.RakingCalibrator(MARGINS)
    trimmed = chain(rake, sk.WeightTrimmer(upper=1000)).fit(DATA, "api00", **STRATIFIED)
    assert numbers(trimmed) == numbers(rake.fit(DATA, "api00", **STRATIFIED))


def test_the_report_shows_what_trimming_undoes():
    model = chain(sk.RakingCalibrator(MARGINS), sk.WeightTrimmer(upper=40)).fit(DATA, **STRATIFIED)
    report, final, elementary = model.weighting_report(), model.weights_, DATA["stype"] == "E"
    expected = [4421, DATA["pw"][elementary].sum(), 4421, final[elementary].sum()]
    assert_allclose(report.loc["s0", "stype=E"], expected)
    weights = [final.sum(), final.min(), 40, final.sum() ** 2 / (final**2).sum()]
    assert_allclose(report.loc["s1", "after"], weights)
    pd.testing.assert_frame_equal(
        model.named_steps["s0"].weighting_report(), report.loc["s0"].drop(columns="final")
    )


@pytest.mark.parametrize("estimator", [None, LogisticRegression(), DecisionTreeClassifier()])
@pytest.mark.parametrize(("column", "level"), [("stype", "'H'"), ("high", "True"), ("dummy", "1")])
def test_a_level_with_no_respondent_is_named(estimator, column, level):
    high = DATA["stype"] == "H"
    data = DATA.assign(high=high, dummy=high * 1, responded=DATA["responded"] & ~high)
    step = sk.NonresponseAdjuster("responded", covariates=column, estimator=estimator)
    with pytest.warns(sk.WeightWarning, match=f"No one responded in {level} .*{column}.* 12.2%"):
        step.fit(data, **STRATIFIED)


@pytest.mark.parametrize(
    ("lost", "covariates", "estimator"),
    [
        ("meals > 95", "gapped", None),
        ("stype == 'M' and awards == 'No'", ["stype", "awards"], DecisionTreeClassifier()),
    ],
)
def test_rows_that_a_classifier_sets_apart_are_reported(lost, covariates, estimator):
    lost = DATA.eval(lost)
    step = sk.NonresponseAdjuster(~lost, covariates=covariates, estimator=estimator)
    with pytest.warns(sk.WeightWarning, match=f"next to no chance .* {lost.sum()} rows"):
        step.fit(DATA.assign(gapped=DATA["meals"] + 20 * lost), **STRATIFIED)


@pytest.mark.parametrize("redistribute", ["proportional", "equal", "none"])
def test_trimming_within_groups_is_trimming_each_alone(redistribute):
    data = DATA.assign(pw=DATA["pw"] * np.where(DATA["stype"] == "H", 1, DATA["enroll"] / 500))
    data.loc[:4, ["pw", "awards"]] = 0, None
    options = {"upper": 1.4, "lower": 0.6, "unit": "mean", "redistribute": redistribute}
    model = sk.WeightTrimmer(**options, within=["stype", "awards"]).fit(data, sample_weight="pw")
    n_trimmed = 0
    for level, rows in data.groupby(["stype", "awards"]):
        alone = sk.WeightTrimmer(**options).fit(rows, sample_weight="pw")
        assert_allclose(model.weights_[rows.index], alone.weights_)
        assert_allclose([side[level] for side in model.bounds_], alone.bounds_)
        n_trimmed += alone.n_trimmed_
    assert model.n_trimmed_ == n_trimmed > 0
    assert not model.weights_[:5].any()


def test_trimming_within_groups_is_linearised_as_its_derivative():
    data, n, step = DATA[:60].assign(pw=lambda d: d["pw"] * d["enroll"] / 500), 60, 1e-6
    steps = [
        sk.PostStratifier({"awards": {"No": 900, "Yes": 1100}}),
        sk.WeightTrimmer(upper=1.3, unit="mean", within="awards"),
    ]
    supplied = sk.SuppliedReplicates("other", scales=n / (n - 1) / step**2, center="mean")
    numerical = chain(*steps, sk.WaldInterval(variance=supplied, df=1))
    weights = data["pw"].to_numpy()[:, None] * (1 + step * np.eye(n))
    numerical.fit(data, "api00", sample_weight="pw", replicate_weights=weights)
    model = chain(*steps).fit(data, "api00", sample_weight="pw")
    assert_allclose(model.standard_error_, numerical.standard_error_, rtol=1e-4)
    assert_allclose(model.weights_[data["awards"] == "No"].sum(), 900)


def test_a_group_that_cannot_keep_its_sum_is_named():
    with pytest.raises(sk.CalibrationError, match="in the group 'E'"):
        sk.WeightTrimmer(upper=40, within="stype").fit(DATA, **STRATIFIED)
