"""Targets that another survey estimated, and their share of every variance."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, STRATIFIED, chain, load

SAMPLE, REFERENCE = load("simple"), load("stratified")
SIMPLE = {"sample_weight": "pw"}
COLUMNS = ["sch.wide", "awards", "api99"]
TOTALS = sk.estimate_targets(load("cluster"), COLUMNS, **CLUSTER)
SHARES = sk.estimate_targets(REFERENCE, COLUMNS, target_scale="mean", **STRATIFIED)
GROUPED = sk.estimate_targets(
    REFERENCE, ["awards", "api99"], target_scale="mean", within="elementary", **STRATIFIED
)


def moved(targets, change):
    """Add a Series, labelled as the covariance is, to the targets."""
    return {
        key: {level: v + change.get(f"{key}={level}", 0) for level, v in target.items()}
        if isinstance(target, dict)
        else target + change.get(key, 0)
        for key, target in targets.items()
    }


def numerical_covariance(estimate, targets, covariance):
    """Differentiate `estimate`, a function of the targets, along each axis of their errors."""
    errors = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / errors / errors[:, None])
    effects = []
    for variance, axis in zip(variances, axes.T, strict=True):
        if variance > 1e-9:
            change = 1e-3 * pd.Series(np.sqrt(variance) * axis * errors, covariance.index)
            up, down = (np.ravel(estimate(moved(targets, side * change))) for side in (1, -1))
            effects.append((up - down) / 2e-3)
    return np.transpose(effects) @ np.array(effects)


def assert_adds_the_derivatives(make, given, data=SAMPLE, y="api00", rtol=1e-5, **keywords):
    """`make` builds an estimator from targets and their covariance."""
    targets, covariance = given

    def fit(*arguments):
        return make(*arguments).fit(data, y, **SIMPLE | keywords)

    expected = numerical_covariance(lambda t: fit(t, None).estimate_, targets, covariance)
    model, exact = fit(targets, covariance), fit(targets, None)
    assert_allclose(model.weights_, exact.weights_, rtol=0)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose((model.covariance() - exact.covariance()) / scale, expected / scale, 0, rtol)


@pytest.mark.parametrize("by", [None, "band"])
@pytest.mark.parametrize(
    ("step", "given"),
    [
        (sk.LinearCalibrator(statistic="total"), TOTALS),
        (sk.RakingCalibrator(), TOTALS),
        (sk.LogitCalibrator(ratio_bounds=(0.4, 3), target_scale="mean"), SHARES),
        (sk.RakingCalibrator(target_scale="mean", weight_sum=9000, statistic="total"), SHARES),
        (sk.RakingCalibrator(target_scale="mean", within="elementary"), GROUPED),
    ],
)
def test_the_added_covariance_is_that_of_the_derivatives_by_the_targets(step, given, by):
    def make(targets, covariance):
        return clone(step).set_params(targets=targets, target_covariance=covariance)

    assert_adds_the_derivatives(make, given, SAMPLE.assign(band=SAMPLE["snum"] % 6), by=by)


@pytest.mark.parametrize("by", [None, "band"])
def test_it_passes_through_later_steps(by):
    def make(targets, covariance):
        return chain(
            sk.NonresponseAdjuster("responded", classes="stype"),
            sk.RakingCalibrator(targets, target_covariance=covariance, target_scale="mean"),
            sk.WeightTrimmer(upper=46),
            sk.PostStratifier({"stype": {"E": 4421, "H": 755, "M": 1018}}),
        )

    data = SAMPLE.assign(responded=SAMPLE["snum"] % 7 > 0, band=SAMPLE["snum"] % 6)
    assert_adds_the_derivatives(make, SHARES, data, by=by, rtol=1e-3)


@pytest.mark.parametrize(
    "statistic", [sk.GLM("meals + ell"), sk.Standardized("stype", {"E": 2, "H": 1, "M": 1}), "gini"]
)
def test_any_statistic_counts_it(statistic):
    def make(targets, covariance):
        return sk.RakingCalibrator(targets, target_covariance=covariance, statistic=statistic)

    assert_adds_the_derivatives(make, TOTALS, by="won", rtol=1e-4)


@pytest.mark.parametrize("within", [None, "elementary"])
def test_rows_that_lack_a_label_take_no_part_in_its_error(within):
    given = sk.estimate_targets(
        REFERENCE, ["awards", "sch.wide"], target_scale="mean", within=within, **STRATIFIED
    )

    def make(targets, covariance):
        options = {"target_scale": "mean", "missing_labels": "skip", "within": within}
        return sk.RakingCalibrator(targets, target_covariance=covariance, **options)

    gaps = SAMPLE.assign(awards=SAMPLE["awards"].where(SAMPLE["meals"] < 70))
    # A quarter of the rows lack the label. If they counted, the variance would be 1.8 times this.
    assert_adds_the_derivatives(make, given, gaps, rtol=1e-4)
    assert_adds_the_derivatives(make, given, gaps, by="band", rtol=1e-4)

    def added(variance):
        interval = sk.WaldInterval(variance=variance)
        fits = [chain(make(given[0], covariance), interval) for covariance in (given[1], None)]
        with_error, exact = (fit.fit(gaps, "api00", **SIMPLE).standard_error_ for fit in fits)
        return with_error**2 - exact**2

    assert_allclose(added(sk.Bootstrap(2, random_state=0)), added("taylor"), 5e-3)


def test_a_ratio_estimator_inherits_the_relative_error_of_its_total():
    def fit(variance, **options):
        step = sk.RatioCalibrator({"api99": 4e6}, **options)
        interval = sk.WaldInterval(statistic="total", variance=variance)
        return chain(step, interval).fit(SAMPLE, "api00", **SIMPLE)

    for variance in ("taylor", sk.Jackknife()):
        model, exact = fit(variance, target_covariance=pd.Series({"api99": 4e4**2})), fit(variance)
        assert_allclose(
            model.standard_error_, np.hypot(exact.standard_error_, exact.estimate_ / 100)
        )


def test_two_steps_have_independent_errors():
    first = sk.PostStratifier({"won": {True: 0.6, False: 0.4}}, target_scale="mean")
    second = sk.RatioCalibrator({"api99": 4e6})
    errors = [pd.Series({"won=True": 1e-3, "won=False": 1e-3}), pd.Series({"api99": 1e8})]

    def variance(one, other, source="taylor"):
        steps = first.set_params(target_covariance=one), second.set_params(target_covariance=other)
        model = chain(*steps, sk.WaldInterval(statistic="total", variance=source))
        return model.fit(SAMPLE, "api00", **SIMPLE).standard_error_ ** 2

    added = variance(*errors) - variance(None, None)
    parts = variance(errors[0], None) + variance(None, errors[1]) - 2 * variance(None, None)
    assert_allclose(added, parts)
    replicated = variance(*errors, sk.Jackknife()) - variance(None, None, sk.Jackknife())
    assert_allclose(replicated, added, rtol=1e-3)


PAIRS = SAMPLE.assign(h=np.arange(200) // 20, psu=np.arange(200) % 2)
PAIRED = {"strata": "h", "clusters": "psu", "sample_weight": "pw"}
SOURCES = [
    sk.Jackknife(),
    sk.Bootstrap(20, random_state=0, center="mean"),
    sk.BalancedRepeated(fay=0.5),
]


def calibrated(interval, covariance=SHARES[1]):
    step = sk.LinearCalibrator(SHARES[0], target_scale="mean", target_covariance=covariance)
    return chain(step, interval)


@pytest.mark.parametrize(
    "interval",
    [
        sk.WaldInterval(df="satterthwaite"),
        sk.AutoInterval(),
        sk.AutoInterval(variance=sk.Jackknife()),
        sk.EstimatingFunctionInterval(),
        sk.ConditionalDomainInterval(),
        sk.ProportionInterval(),
        sk.RandomGroupInterval(random_state=0),
        sk.BootstrapTInterval(199, random_state=0),
        *(sk.WaldInterval(variance=source) for source in SOURCES),
    ],
    ids=repr,
)
def test_a_target_itself_has_the_reference_surveys_error_under_every_interval(interval):
    model = calibrated(interval).fit(PAIRS, "won", **PAIRED)
    error = np.sqrt(SHARES[1].loc["awards=Yes", "awards=Yes"])
    assert_allclose([model.estimate_, model.standard_error_], [SHARES[0]["awards"]["Yes"], error])
    low, high = model.confidence_interval()
    assert 1.7 < (high - low) / (2 * error) < 2.6


@pytest.mark.parametrize("source", SOURCES, ids=repr)
def test_exported_replicates_carry_it(source):
    def errors(model):
        return model.fit(PAIRS, "api00", by="stype", **PAIRED).standard_error_

    taylor, replicated = sk.WaldInterval(), sk.WaldInterval(variance=source)
    added = errors(calibrated(taylor)) ** 2 - errors(calibrated(taylor, None)) ** 2
    model = calibrated(replicated)
    assert_allclose(errors(model) ** 2 - errors(calibrated(replicated, None)) ** 2, added, 0.02)
    weights, settings = (
        model.replicate_weights(),
        json.loads(json.dumps(model.replicate_settings())),
    )
    means = weights.T @ PAIRS["api99"] / weights.sum() - SHARES[0]["api99"]
    assert_allclose(settings["scales"] @ means**2, SHARES[1].loc["api99", "api99"])
    reader = sk.WaldInterval(variance=sk.SuppliedReplicates(**settings))
    reader.fit(PAIRS, "api00", by="stype", sample_weight=model.weights_, replicate_weights=weights)
    expected = errors(
        calibrated(sk.WaldInterval(variance=clone(source).set_params(center="estimate")))
    )
    assert_allclose(
        reader.standard_error_, expected, rtol=0.03 if source.center == "mean" else 1e-9
    )


def test_supplied_replicates_count_it_and_a_reused_design_remembers_it():
    plain = sk.WaldInterval(variance=sk.Jackknife()).fit(PAIRS, **PAIRED)
    supplied = sk.WaldInterval(variance=sk.SuppliedReplicates(**plain.replicate_settings()))
    survey = calibrated(supplied).fit(PAIRS, **SIMPLE, replicate_weights=plain.replicate_weights())
    expected = calibrated(plain).fit(PAIRS, ["api00", "won"], **PAIRED).summary()
    for _ in range(2):
        model = sk.WaldInterval().fit(PAIRS, ["api00", "won"], design=survey)
        assert_allclose(
            model.summary()[["standard_error", "df"]], expected[["standard_error", "df"]]
        )


@pytest.mark.filterwarnings("ignore:.*hold no row")
def test_replicates_that_lack_a_domain_do_not_scale_up_the_targets_part():
    def added(source):
        models = [
            calibrated(sk.WaldInterval(variance=source), given) for given in (SHARES[1], None)
        ]
        fits = [model.fit(PAIRS, "api00", domain=np.arange(200) < 2, **SIMPLE) for model in models]
        return fits[0].standard_error_ ** 2 - fits[1].standard_error_ ** 2

    assert_allclose(added(sk.Bootstrap(50, random_state=0)), added("taylor"), rtol=0.01)


def test_estimate_targets_gives_totals_and_their_covariance():
    columns = ["won", ("stype", "awards"), ("band",), "api99"]
    data, domain = load("cluster"), load("cluster")["meals"] < 60
    data.loc[~domain, ["awards", "api99"]] = np.nan
    targets, covariance = sk.estimate_targets(
        pl.from_pandas(data), columns, domain=domain, **CLUSTER
    )
    inside = data[domain]
    assert list(targets) == ["won", ("stype", "awards"), "band", "api99"]
    assert targets["band"] == pytest.approx(inside.groupby("band")["pw"].sum().to_dict())
    cell = domain & (data["stype"] == "E") & (data["awards"] == "No")
    scores = pd.DataFrame({"cell": cell, "x": data["api99"].fillna(0)}).mul(data["pw"], axis=0)
    expected = 15 * (1 - 15 / 757) * scores.groupby(data["dnum"]).sum().cov()
    labels = ["('stype', 'awards')=('E', 'No')", "api99"]
    assert_allclose(covariance.loc[labels, labels], expected)
    report = sk.LinearCalibrator(targets).fit(inside, **SIMPLE).weighting_report()
    assert list(report.index[: len(covariance)]) == list(covariance.index)


def test_a_calibrated_reference_gives_exact_targets_where_it_was_calibrated():
    survey = sk.PostStratifier({"awards": {"No": 2027, "Yes": 4167}}).fit(REFERENCE, **STRATIFIED)
    for variance in ("taylor", sk.Jackknife()):
        targets, covariance = sk.estimate_targets(
            REFERENCE, COLUMNS, design=survey, variance=variance
        )
        model = sk.RakingCalibrator(targets, target_covariance=covariance, statistic="count")
        errors = model.fit(SAMPLE, ["awards", "sch.wide"], **SIMPLE).standard_error_
        assert_allclose(errors[:2], 0)
        assert_allclose(errors[2:] ** 2, np.diag(covariance)[:2])


def test_labels_are_matched_by_name_whatever_their_order_or_type():
    reference = REFERENCE.assign(code=REFERENCE["won"].astype(float))
    targets, covariance = sk.estimate_targets(reference, [("code",), "api99"], **STRATIFIED)
    data = SAMPLE.assign(code=SAMPLE["won"].astype(int))
    errors = [
        sk.LinearCalibrator(targets, target_covariance=given)
        .fit(data, "api00", **SIMPLE)
        .standard_error_
        for given in (
            covariance,
            covariance.iloc[::-1, [1, 2, 0]],
            covariance.rename(
                index=lambda s: s.removesuffix(".0"), columns=lambda s: s.removesuffix(".0")
            ),
        )
    ]
    assert_allclose(errors, errors[0])


@pytest.mark.parametrize("design_effects", [[1, 1, 1], [2.5, 1, 1.5], [1, 2.5, 1]])
def test_variances_alone_are_kept_by_shares_that_add_up_to_one(design_effects):
    shares = pd.Series({"E": 0.7, "H": 0.1, "M": 0.2})
    variances = (design_effects * shares * (1 - shares) / 500).add_prefix("stype=")
    step = sk.PostStratifier(
        {"stype": shares}, target_scale="mean", target_covariance=variances, statistic="proportion"
    )
    covariance = step.fit(SAMPLE, "stype", **SIMPLE).covariance()
    assert_allclose(np.diag(covariance), variances)
    assert_allclose(covariance.sum(), 0, atol=1e-15)


def test_the_variances_of_one_margins_counts_are_independent():
    counts, variances = {"E": 4400, "H": 750, "M": 1000}, {"stype=E": 900.0, "stype=M": 400.0}
    added = [
        sk.PostStratifier({"stype": counts}, target_covariance=given, statistic="total")
        .fit(SAMPLE, "api00", **SIMPLE)
        .standard_error_
        ** 2
        for given in (pd.Series(variances), None)
    ]
    means = SAMPLE.groupby("stype")["api00"].mean()
    assert_allclose(added[0] - added[1], 900 * means["E"] ** 2 + 400 * means["M"] ** 2)


def test_an_estimated_population_size_scales_every_total():
    def fit(covariance):
        options = {"target_scale": "mean", "weight_sum": 6000, "statistic": "total"}
        step = sk.RakingCalibrator(SHARES[0], target_covariance=covariance, **options)
        return step.fit(SAMPLE, "api00", **SIMPLE)

    model, exact = fit(pd.Series({"weight_sum": 60.0**2})), fit(None)
    assert_allclose(model.standard_error_, np.hypot(exact.standard_error_, exact.estimate_ / 100))


def edited(row, column, value):
    covariance = SHARES[1].copy()
    covariance.loc[row, column] = value
    return covariance


def diagonal(covariance):
    return pd.Series(np.diag(covariance), covariance.index)


OPPOSED = pd.DataFrame(1e-4 * (1.9 * np.eye(3) - 0.9), *[["awards=No", "sch.wide=No", "api99"]] * 2)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (SHARES[1].to_numpy(), "must be a pandas frame .* got a ndarray"),
        (pd.Series({"awards=yes": 1e-4}), "has 'awards=yes', but .* Did you mean 'awards=Yes'"),
        (SHARES[1].iloc[:, 1:], "only one side has 'sch.wide=No'"),
        (pd.Series([1.0, 2], ["api99"] * 2), "'api99' twice"),
        (pd.Series({"api99": "9 points"}), "must hold numbers"),
        (pd.Series({"api99": -1}), "negative variance for 'api99'"),
        (pd.Series({"weight_sum": 1}), "none was given"),
        (edited("api99", "awards=No", np.nan), "missing or infinite for 'api99'"),
        (edited("api99", "awards=No", 0), "not symmetric"),
        (edited("api99", "api99", 1e-4), "correlation outside"),
        (OPPOSED, "not positive semi-definite"),
        (TOTALS[1], "which a share of .* cannot have"),
        (SHARES[1] * np.eye(5), "gives their sum a variance"),
        (pd.Series({"awards=No": 1e-4}), "Give every level its variance"),
    ],
)
def test_a_covariance_that_does_not_fit_is_refused(covariance, message):
    with pytest.raises(ValueError, match=message):
        calibrated(None, covariance).fit(SAMPLE)


def test_margins_must_agree_on_the_error_of_the_population_size():
    targets, covariance = TOTALS
    for given in (covariance.iloc[:2, :2], diagonal(covariance)):
        with pytest.raises(ValueError, match="another population size"):
            sk.RakingCalibrator(targets, target_covariance=given).fit(SAMPLE)
    # The advice: with a known size, each count keeps the variance that it was given.
    targets, covariance = sk.estimate_targets(REFERENCE, COLUMNS[:2], **STRATIFIED)
    size = sum(targets["awards"].values())
    model = sk.RakingCalibrator(
        targets, weight_sum=size, target_covariance=diagonal(covariance), statistic="count"
    )
    assert_allclose(model.fit(SAMPLE, COLUMNS[:2]).standard_error_ ** 2, np.diag(covariance))


def test_collinear_targets_must_vary_together():
    data = SAMPLE.assign(twice=2 * SAMPLE["api99"])
    step = sk.LinearCalibrator(
        {"api99": 4e6, "twice": 8e6}, target_covariance=pd.Series({"twice": 1e6})
    )
    with pytest.raises(ValueError, match="follows from the other columns"):
        step.fit(data, **SIMPLE)


def test_the_covariance_of_shares_given_for_counts_warns():
    with pytest.warns(sk.VarianceWarning, match="that of shares"):
        sk.PostStratifier(
            {"awards": {"No": 2027, "Yes": 4167}}, target_covariance=SHARES[1].iloc[2:4, 2:4]
        ).fit(SAMPLE)


@pytest.mark.parametrize("step", [sk.LinearCalibrator, sk.RatioCalibrator])
def test_first_phase_targets_take_no_covariance(step):
    with pytest.raises(ValueError, match="counted already"):
        step(["api99"], target_covariance=pd.Series({"api99": 1})).fit(SAMPLE, phase2="won")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ([], {}, "columns must be the name"),
        ("awards", {"by": "stype"}, "does not take by="),
        ("awards", {"within": "stype"}, "needs target_scale='mean'"),
        ("stype", {"within": "stype", "target_scale": "mean"}, "in both columns and within"),
        ("gaps", {}, "domain= can leave those rows out"),
        ("awards", {"within": "snum", "target_scale": "mean"}, "gives no variance"),
    ],
)
@pytest.mark.filterwarnings("ignore::skcalib.UndefinedResultWarning")
def test_estimate_targets_refuses(columns, options, message):
    data = REFERENCE.assign(gaps=REFERENCE["awards"].where(REFERENCE["meals"] > 5))
    with pytest.raises(ValueError, match=message):
        sk.estimate_targets(data, columns, **options, **STRATIFIED)
