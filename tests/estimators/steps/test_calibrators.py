import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import minimize

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, MIXED, STRATIFIED, STYPE, chain, load, numbers

CALIBRATORS = {
    "linear": sk.LinearCalibrator,
    "raking": sk.RakingCalibrator,
    "logit": lambda targets, **o: sk.LogitCalibrator(targets, **{"ratio_bounds": (0.1, 9)} | o),
}


@pytest.fixture(params=CALIBRATORS)
def make(request):
    return CALIBRATORS[request.param]


def weights(model, data=None):
    return model.fit(load() if data is None else data, sample_weight="pw").weights_


def columns(data):
    return np.column_stack([pd.get_dummies(data["stype"]), data["api99"]]).astype(float)


@pytest.mark.parametrize(
    ("n_rows", "sizes"), [(300, (3, 4)), (30_000, (9, 11, 8, 10)), (3000, (40, 50, 30))]
)
def test_raking_is_iterative_proportional_fitting(n_rows, sizes):
    """The sizes reach the dense, the two-way and the sparse table of cells."""
    rng = np.random.default_rng(0)
    data = np.column_stack([rng.integers(size, size=n_rows) for size in sizes])
    start, wanted = rng.uniform(1, 3, n_rows), rng.uniform(1, 9, n_rows) * (1 + data[:, 0] % 2)
    targets = {j: dict(enumerate(np.bincount(data[:, j], wanted))) for j in range(len(sizes))}
    expected = start.copy()
    for _ in range(60):
        for codes in data.T:
            expected *= (np.bincount(codes, wanted) / np.bincount(codes, expected))[codes]
    y = rng.normal(size=n_rows) + data[:, 1]
    dummies = np.hstack([np.eye(size)[codes] for size, codes in zip(sizes, data.T, strict=True)])
    as_numbers = dict(enumerate(wanted @ dummies))
    for clusters in (None, np.arange(n_rows) // 10):
        model, plain = (
            chain(sk.RakingCalibrator(t), sk.AutoInterval()).fit(
                x, y, sample_weight=start, clusters=clusters
            )
            for t, x in ((targets, data), (as_numbers, dummies))
        )
        assert_allclose(model.weights_, expected, rtol=1e-7)
        assert_allclose(numbers(model), numbers(plain), rtol=1e-7)


def test_bounded_weights_are_the_nearest_that_meet_the_targets():
    data = load("cluster")[::4].assign(pw=6194 / 46)
    x, totals = columns(data) * (6194 / 46), np.array([4421, 755, 1018, 3914069])
    model = sk.LinearCalibrator(MIXED, ratio_bounds=(0.8, 2.2))
    best = minimize(
        lambda g: ((g - 1) ** 2).sum(),
        np.ones(46),
        bounds=[(0.8, 2.2)] * 46,
        constraints={"type": "eq", "fun": lambda g: g @ x / totals - 1},
        options={"ftol": 1e-13},
    )
    assert np.isclose(best.x, 0.8).any()
    assert_allclose(weights(model, data) / data["pw"], best.x, atol=1e-5)


def test_predict_is_the_weighted_regression(make):
    data, others = load(), load("population")[:50]
    root = np.sqrt(data["pw"].to_numpy())
    coef = np.linalg.lstsq(columns(data) * root[:, None], data["api00"] * root)[0]
    model = chain(make(MIXED), sk.WaldInterval()).fit(data, "api00", **STRATIFIED, by="awards")
    assert_allclose(model.predict(others), columns(others) @ coef)
    assert_allclose(model.named_steps["s0"].coef_, coef)
    with pytest.raises(ValueError, match="no value for 'X'"):
        model.predict(others.assign(stype="X"))


def test_ratio_calibrator_is_the_ratio_estimator():
    data = load()
    ratio = sk.WaldInterval(statistic="ratio").fit(
        data, "enroll", **STRATIFIED, denominator="api.stu"
    )
    model = sk.RatioCalibrator({"api.stu": 3196602}, statistic="total").fit(
        data, "enroll", **STRATIFIED
    )
    assert_allclose(model.confidence_interval(), np.multiply(3196602, ratio.confidence_interval()))
    assert_allclose(model.predict(data), ratio.estimate_ * data["api.stu"])
    with pytest.warns(sk.WeightWarning, match="statistic='total'"):
        sk.RatioCalibrator({"api.stu": 3196602}).fit(data, "enroll", **STRATIFIED)


def test_one_weight_a_household(make):
    data = load("cluster").assign(home=lambda d: d["dnum"] * 10 + d["snum"] % 8)
    model = make(MIXED, households="home").fit(data, "api00", **CLUSTER)
    assert (data.assign(w=model.weights_).groupby("home")["w"].agg(np.ptp) < 1e-9).all()
    assert_allclose(model.weights_ @ columns(data), [4421, 755, 1018, 3914069])
    means = pd.DataFrame(columns(data)).groupby(data["home"]).transform("mean")
    plain = make(dict(enumerate([4421, 755, 1018, 3914069])))
    plain.fit(means, data["api00"], **{key: data[name] for key, name in CLUSTER.items()})
    assert_allclose(numbers(model), numbers(plain))
    with pytest.raises(ValueError, match="differ within household"):
        weights(make(STYPE, households="dnum"))


def test_ridge_minimises_the_penalised_distance():
    data = load()[:25].assign(pw=240.0)
    targets = {"stype": STYPE["stype"] | {"X": 100}, "awards": {"No": 2000, "Yes": 4294}}
    x = np.column_stack([data[c] == level for c, levels in targets.items() for level in levels])
    totals = np.array([total for levels in targets.values() for total in levels.values()])
    # The stationary point of Σ (w − d)²/d + Σ gap²/(ridge × target), given the sum of weights.
    system = np.eye(25) / 240 + (x / (0.5 * totals)) @ x.T
    system = np.block([[system, np.ones((25, 1))], [np.ones(25), 0]])
    expected = np.linalg.solve(system, np.append(1 + x.sum(axis=1) / 0.5, 6294))[:25]
    with pytest.warns(sk.WeightWarning, match="stype=X: 0 against a target of 100"):
        assert_allclose(weights(sk.LinearCalibrator(targets, ridge=0.5), data), expected)


def test_ridge_keeps_bounds_that_the_targets_would_break(make):
    with pytest.warns(sk.WeightWarning, match="miss their targets"):
        final = weights(make({"api99": 4.5e6}, weight_sum=6194, ratio_bounds=(0.9, 1.1), ridge=0.1))
    assert final.sum() == pytest.approx(6194)
    assert (final / load()["pw"]).between(0.9 - 1e-12, 1.1 + 1e-12).all()


def test_margins_must_agree(make):
    with pytest.raises(sk.CalibrationError, match=r"'stype' 1000, 'awards' 1010"):
        weights(make({"stype": {"E": 700, "H": 100, "M": 200}, "awards": {"No": 400, "Yes": 610}}))


def test_shares_that_miss_one_by_rounding_are_normalised(make):
    final = weights(
        make({"stype": dict.fromkeys("EHM", 0.33)}, target_scale="mean", weight_sum=6000)
    )
    assert_allclose(pd.Series(final).groupby(load()["stype"]).sum(), 2000)


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_given_as_totals(make, whole):
    with pytest.raises(ValueError, match="target_scale"):
        weights(make({"awards": {"No": 0.4 * whole, "Yes": 0.6 * whole}}))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (STYPE["stype"] | {"X": 5}, "above zero for 'X', but no sampled row"),
        ({"E": 4421, "H": 755}, "no value for 'M'"),
        ({"E": 4421, "H": 755, "M": 0}, "is 0 for 'M'"),
        ({"E": 4421, "H": 755, "M": -1}, "negative for 'M'"),
        ({"E": 4421, "H": 755, "M": np.nan}, "for 'M' must be a finite number"),
        ({"E": 4421, "H": 755, "m": 1018}, "'m', a near match for 'M'"),
        ({"E": 4421, "H": 755, "M ": 1018}, "'M ', a near match for 'M'"),
    ],
)
@pytest.mark.parametrize("step", [sk.RakingCalibrator, sk.PostStratifier])
def test_levels_that_do_not_match(step, levels, message):
    with pytest.raises(ValueError, match=message):
        weights(step({"stype": levels}))


def test_forms_of_targets_and_codes(make):
    data, population = load(), load("population")
    expected = weights(make(MARGINS))
    for targets in (
        {name: dict(reversed(levels.items())) for name, levels in reversed(MARGINS.items())},
        {name: population[name].value_counts() for name in MARGINS},
        {name: population[[name]].value_counts() for name in MARGINS},
        {name: pl.from_pandas(population)[name].value_counts() for name in MARGINS},
        MARGINS | {"stype": STYPE["stype"] | {"absent": 0}},
        sk.simulation.population_targets(population, list(MARGINS)),
    ):
        assert_allclose(weights(make(targets)), expected)
    met = data["sch.wide"] == "Yes"
    for dtype in (int, float, bool, "Int64", "boolean", "category", "int8[pyarrow]"):
        targets = STYPE | {"met": {0.0: 1072, 1.0: 5122}}
        assert_allclose(weights(make(targets), data.assign(met=met.astype(dtype))), expected)
    with pytest.raises(ValueError, match="'0', a near match for 0"):
        weights(make({"met": {"0": 1072, "1": 5122}}), data.assign(met=met * 1))


def test_unequal_weights_in_a_cell_share_its_factor(make):
    data = load()
    factors = weights(make({"sch.wide": MARGINS["sch.wide"]})) / data["pw"]
    expected = pd.Series(MARGINS["sch.wide"]) / data.groupby("sch.wide")["pw"].sum()
    assert_allclose(factors, data["sch.wide"].map(expected))


@pytest.mark.parametrize("weight_sum", [None, 6194])
def test_a_target_of_zero_and_columns_of_any_size(make, weight_sum):
    data = load().assign(
        zero=lambda d: d["meals"] - 48,
        tiny=lambda d: d["ell"] * 1e-7,
        huge=lambda d: d["api99"] * 1e10,
    )
    final = weights(make({"zero": 0, "tiny": 0.0142, "huge": 3.9e16}, weight_sum=weight_sum), data)
    assert_allclose(final @ data[["tiny", "huge"]], [0.0142, 3.9e16], rtol=1e-9)
    assert final @ data["zero"] == pytest.approx(0, abs=1e-4)


def test_a_column_with_a_large_offset(make):
    shifted = weights(make(STYPE | {"api99": 3914069 + 6194e9}), load().eval("api99 = api99 + 1e9"))
    assert_allclose(shifted, weights(make(MIXED)), rtol=1e-7)


def test_collinear_columns(make):
    data = load().assign(twice=lambda d: 2 * d["api99"] + 1, one=1)
    agreed = MIXED | {"twice": 2 * 3914069 + 6194, "one": 6194}
    assert_allclose(weights(make(agreed), data), weights(make(MIXED)))
    for wrong in ({"twice": 7.9e6}, {"one": 6200}):
        with pytest.raises(sk.CalibrationError, match="collinear"):
            weights(make(agreed | wrong), data)


def test_bounds_that_cannot_be_met_and_a_solver_that_stalls(make):
    with pytest.raises(
        sk.CalibrationError, match=r"ratio_bounds=\(0.99, 1.01\).*Worst gaps.*against"
    ):
        weights(make(MIXED, ratio_bounds=(0.99, 1.01)), load("cluster"))
    with pytest.raises(sk.CalibrationError, match=r"after 1 iterations. Worst gaps"):
        weights(make(MIXED, ratio_bounds=(0.45, 1.7), max_iter=1), load("cluster"))


def test_a_mean_outside_the_samples_range():
    targets = {"api99": 6194 * 950}
    with pytest.raises(sk.CalibrationError, match="api99"):
        weights(sk.RakingCalibrator(targets, weight_sum=6194))
    with pytest.warns(sk.WeightWarning, match="ratio_bounds, or use RakingCalibrator"):
        weights(sk.LinearCalibrator(targets, weight_sum=6194))


@pytest.mark.parametrize("variance", ["taylor", sk.Jackknife()], ids=str)
def test_the_total_of_a_calibrated_variable_is_exact(make, variance):
    model = chain(make(MIXED), sk.WaldInterval(statistic="total", variance=variance))
    model.fit(load(), "api99", **STRATIFIED)
    assert (model.estimate_, model.standard_error_) == (pytest.approx(3914069), 0)


def test_counts_give_unweighted_rows_a_scale():
    data = load("simple")
    model = sk.RakingCalibrator(MARGINS, statistic="total")
    assert_allclose(
        numbers(model.fit(data, "api00")), numbers(model.fit(data, "api00", sample_weight="pw"))
    )


def test_with_a_glm_the_coefficients_and_predictions_are_the_models():
    data, model = load(), sk.GLM(["meals"])
    step = sk.RakingCalibrator(MARGINS, statistic=model).fit(data, "api00", **STRATIFIED)
    slope, intercept = np.polyfit(data["meals"], data["api00"], 1, w=np.sqrt(step.weights_))
    assert_allclose(np.hstack([step.intercept_, step.coef_]), [intercept, slope])
    assert_allclose(step.predict(data), intercept + slope * data["meals"])


def test_raking_to_one_margin_takes_no_newton_step():
    model = sk.RakingCalibrator(STYPE)
    data = load()
    growth = pd.Series(STYPE["stype"]) / data.groupby("stype", observed=True)["pw"].sum()
    assert_allclose(weights(model), data["pw"] * growth[data["stype"]].to_numpy(), rtol=1e-12)
    assert model.n_iter_ == 0


@pytest.mark.parametrize(("offset", "ridge"), [(0, 0.01), (1e10, 0)])
@pytest.mark.filterwarnings("ignore:With ridge")
def test_rows_with_no_weight_do_not_set_a_columns_scale(make, offset, ridge):
    data = load().assign(x=lambda frame: frame["api99"] + offset)
    model = make({"x": 6194 * (632 + offset)}, weight_sum=6194, ridge=ridge, tol=1e-9)
    padded = pd.concat([data, data.assign(pw=0.0, x=np.nan)], ignore_index=True)
    assert_allclose(weights(model, padded)[: len(data)], weights(model, data), rtol=1e-6)


def test_more_crossed_cells_than_an_integer_can_number():
    """Seventy margins of two levels, with pairs of rows that differ only in the first."""
    answers = np.repeat(np.random.default_rng(0).random((500, 70)) < 0.5, 2, axis=0)
    answers[:, 0] = np.arange(1000) % 2
    data = pd.DataFrame(np.where(answers, "yes", "no")).add_prefix("q")
    targets = {name: {"yes": 510, "no": 490} for name in data}
    assert_allclose(sk.RakingCalibrator(targets).fit(data).weights_ @ answers, 510, 1e-6)
