"""Survival against its definition and numerical derivatives, and where it meets other features."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcalib as sk
from tests.checks import assert_allclose, peak_memory
from tests.schools import chain, numbers

TIMES = [2, 4.5, 7]
LATE = sk.Survival("died", TIMES, entry="entry")
DESIGN = {"strata": "stratum", "clusters": "cluster", "sample_weight": "w"}


def cohort(n=120, seed=0):
    """Whole-number times, so that events, censoring and entries tie."""
    rng = np.random.default_rng(seed)
    entry, cluster = rng.integers(3, size=n) * (rng.random(n) < 0.5), np.arange(n) % 20
    return pd.DataFrame(
        {
            "entry": entry,
            "time": entry + rng.geometric(0.17, n),
            "died": rng.random(n) < 0.7,
            "w": rng.uniform(1, 4, n),
            "group": rng.choice(["a", "b"], n),
            "cluster": cluster,
            "stratum": cluster % 2,
        }
    )


def product_limit(data, weights):
    """The definition, event time by event time."""
    entry, time, died = (data[name].to_numpy() for name in ("entry", "time", "died"))
    factors = {
        u: 1 - weights[died & (time == u)].sum() / weights[(entry < u) & (u <= time)].sum()
        for u in np.unique(time[died])
    }
    return np.array([np.prod([f for u, f in factors.items() if u <= t]) for t in TIMES])


def wald(times, died, at, **options):
    data = pd.DataFrame({"time": times, "died": died} | options)
    survival = sk.Survival("died", at, "entry" if "entry" in options else None)
    return sk.WaldInterval(statistic=survival).fit(data, "time", sample_weight=options.get("w"))


def test_definition_and_numerical_derivatives():
    data = cohort()
    model = sk.WaldInterval(statistic=LATE).fit(data, "time", by="group", sample_weight="w")
    weights, totals = data["w"].to_numpy(), np.zeros((len(data), 2, 3))
    for level, rows in enumerate(data.groupby("group").indices.values()):
        part = data.iloc[rows]
        assert_allclose(model.estimate_[level], product_limit(part, weights[rows]), 1e-12)
        for row in rows:
            up, down = (weights[rows] * (1 + step * (rows == row)) for step in (1e-5, -1e-5))
            totals[row, level] = (product_limit(part, up) - product_limit(part, down)) / 2e-5
    expected = len(data) * np.cov(totals.reshape(len(data), -1).T)
    assert_allclose(model.covariance(), expected, 1e-6, 1e-12)


def test_without_censoring_it_is_a_share():
    data = cohort().assign(died=True)
    survival = sk.WaldInterval(statistic=sk.Survival("died", 4)).fit(data, "time", **DESIGN)
    share = sk.WaldInterval().fit(data, data["time"] > 4, **DESIGN)
    assert isinstance(survival.estimate_, float)
    assert_allclose(numbers(survival), numbers(share), 1e-10)


@pytest.mark.parametrize("time", [0.5, 12, 50])
@pytest.mark.filterwarnings("ignore:There are no events")
def test_without_censoring_auto_gives_clopper_and_pearsons_limits(time):
    data = pd.DataFrame({"time": np.arange(1, 41), "died": True})
    survival = sk.AutoInterval(statistic=sk.Survival("died", time)).fit(data, "time")
    share = sk.AutoInterval().fit(data, data["time"] > time)
    assert_allclose(survival.confidence_interval(), share.confidence_interval())


@pytest.mark.filterwarnings("ignore:There are no events")
def test_rows_censored_earlier_are_no_evidence_of_survival():
    data = pd.DataFrame({"time": [1] * 30 + [9] * 10, "died": False})
    model = sk.AutoInterval(statistic=sk.Survival("died", 5)).fit(data, "time")
    assert_allclose(model.confidence_interval(), [0.025 ** (1 / 10), 1])


@pytest.mark.parametrize(
    "interval",
    [
        sk.WaldInterval(),
        sk.AutoInterval(),
        sk.AutoInterval(variance=sk.Jackknife()),
        sk.WaldInterval(variance=sk.Bootstrap(50, random_state=0)),
        sk.EstimatingFunctionInterval(),
        sk.ConditionalDomainInterval(),
        sk.RandomGroupInterval(random_state=0),
        sk.BootstrapTInterval(99, random_state=0),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::skcalib.VarianceWarning")
def test_limits_stay_between_0_and_1(interval):
    data = pd.DataFrame({"time": np.arange(1, 41), "died": True})
    model = interval.set_params(statistic=sk.Survival("died", [1, 39])).fit(data, "time")
    low, high = model.confidence_interval()
    assert_allclose(model.estimate_, [0.975, 0.025])
    assert ((low >= 0) & (low <= model.estimate_) & (model.estimate_ <= high) & (high <= 1)).all()
    assert (low < high).all()


@pytest.mark.parametrize("variance", ["taylor", sk.Jackknife()], ids=str)
def test_by_is_domain_and_reuse_is_the_pipeline(variance):
    data, rake = cohort(), sk.RakingCalibrator({"group": {"a": 200, "b": 150}})
    model = sk.AutoInterval(statistic=LATE, variance=variance)
    by = numbers(chain(rake, model).fit(data, "time", by="group", **DESIGN))
    frame = pl.DataFrame(data.to_dict("list"))
    model.fit(frame, "time", domain=frame["group"] == "b", design=rake.fit(frame, **DESIGN))
    assert_allclose(numbers(model), [each[1] for each in by])


def test_supplied_replicates_are_the_jackknife():
    data = cohort()
    made = sk.WaldInterval(statistic=LATE, variance=sk.Jackknife()).fit(data, "time", **DESIGN)
    supplied = sk.SuppliedReplicates(**made.replicate_settings())
    read = sk.WaldInterval(statistic=LATE, variance=supplied)
    read.fit(data, "time", sample_weight="w", replicate_weights=made.replicate_weights())
    assert_allclose(read.standard_error_, made.standard_error_)


def test_a_replicate_runs_on_past_its_last_row():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "died": [1, 0, 0, 0]})
    model = sk.WaldInterval(statistic=sk.Survival("died", 4), variance=sk.Jackknife())
    assert_allclose(model.fit(data, "time").standard_error_, 0.25)


def test_imputations_are_pooled():
    files = [cohort().assign(died=cohort(seed=seed)["died"]) for seed in (1, 2, 3)]
    model = sk.MultipleImputation(sk.AutoInterval(statistic=LATE)).fit(files, "time", **DESIGN)
    each = [product_limit(data, data["w"].to_numpy()) for data in files]
    assert_allclose(model.estimate_, np.mean(each, axis=0))


def test_difference_between_domains():
    model = sk.WaldInterval(statistic=LATE).fit(cohort(), "time", by="group", **DESIGN)
    found, signs = model.contrast({("a", 7): 1, ("b", 7): -1}), np.array([0, 0, 1, 0, 0, -1])
    assert_allclose(found["estimate"], model.estimate_.ravel() @ signs)
    assert_allclose(found["standard_error"] ** 2, signs @ model.covariance() @ signs)


def test_compare_scores_each_time():
    population, sampler = cohort(3000), sk.simulation.SimpleSampler(150)
    table = sk.simulation.compare(
        [sk.WaldInterval(statistic=LATE)],
        population,
        "time",
        sampler,
        n_samples=150,
        random_state=0,
    )
    assert table["result"].tolist() == TIMES
    assert table["coverage"].between(0.88, 0.995).all()


def test_missing_values_leave_the_domain():
    data = cohort().astype({"died": float})
    data.loc[0, "died"], data.loc[1, "entry"], data.loc[2, "time"] = np.nan, np.nan, np.nan
    with pytest.raises(ValueError, match="missing"):
        sk.WaldInterval(statistic=LATE).fit(data, "time", **DESIGN)
    omitted = sk.WaldInterval(statistic=LATE, missing="omit").fit(data, "time", **DESIGN)
    domain = sk.WaldInterval(statistic=LATE).fit(cohort(), "time", domain=data.index > 2, **DESIGN)
    assert_allclose(numbers(omitted), numbers(domain))


def test_memory_does_not_grow_with_the_event_times():
    rng, n = np.random.default_rng(0), 20_000
    times = rng.exponential(size=n)
    assert peak_memory(lambda: wald(times, True, [0.5, 1], entry=times * rng.random(n) / 9)) < 1e7


def test_an_event_later_only_by_rounding_counts():
    assert_allclose(wald([0.1 + 0.2, 1], [1, 0], 0.3).estimate_, 0.5)


@pytest.mark.parametrize(
    ("times", "options"),
    [([1, 2, 3], {}), ([1, 2, 9], {"w": [1, 1, 0]}), ([7, 8, 9], {"entry": [6, 6, 6]})],
)
def test_outside_the_follow_up_it_is_undefined(times, options):
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        model = wald(times, [1, 0, 0], [5], **options)
    assert "Survival is NaN for 5: no row entered" in str(caught[0].message)
    assert np.isnan(model.estimate_).all()


def test_a_curve_that_has_reached_0_stays_there():
    assert wald([1, 2, 3], True, 5, w=[0.1, 0.2, 0.7]).estimate_ == 0


def test_no_events():
    with pytest.warns(sk.VarianceWarning, match="no events by the time of 1.5\\."):
        wald([1, 2, 3], [0, 1, 0], [1.5, 2.5])


def test_late_entry_that_ends_the_curve_early_and_its_remedy():
    time, died, entry = np.array([[1, 4, 5, 6], [1, 1, 0, 0], [0, 2, 2, 3]])
    with pytest.warns(sk.VarianceWarning, match="before the others entered"):
        assert wald(time, died, 5, entry=entry).estimate_ == 0
    data = pd.DataFrame({"time": time, "died": died, "entry": entry.clip(3)})
    model = sk.WaldInterval(statistic=sk.Survival("died", 5, "entry"))
    assert_allclose(model.fit(data, "time", domain=time > 3).estimate_, 2 / 3)


@pytest.mark.filterwarnings("ignore:.*negative weight")
def test_negative_weights():
    data = pd.DataFrame({"time": range(1, 7), "died": True, "x": [9, 1, 2, 1, 2, 1]})
    steps = (
        sk.LinearCalibrator({"x": 3}, weight_sum=6),
        sk.WaldInterval(statistic=sk.Survival("died", 1)),
    )
    with pytest.warns(sk.WeightWarning, match="make the curve rise"):
        chain(*steps).fit(data, "time")


@pytest.mark.parametrize("times", [[], [1, 1.0], -1, [np.nan], "5", None, [[1, 2]], True])
def test_bad_times(times):
    with pytest.raises(ValueError, match="times must"):
        wald([1, 2], [1, 0], times)


@pytest.mark.parametrize(
    ("time", "died", "entry", "cause"),
    [(-1, 1, 0, "negative time"), (2, 1, 2, "at or before"), (2, 2, 0, "neither 0 nor 1")],
)
def test_bad_rows(time, died, entry, cause):
    with pytest.raises(ValueError, match=cause):
        wald([time, 3], [died, 0], 1, entry=[entry, 0])


def test_a_time_with_nobody_at_risk_warns():
    data = pd.DataFrame(
        {"entry": [0, 0, 0, 8, 8, 8], "t": [1, 2, 3, 9, 10, 11], "e": [1, 0, 0] * 2}
    )
    with pytest.warns(sk.VarianceWarning, match="part of the time before 5, 10,"):
        sk.WaldInterval(statistic=sk.Survival("e", [2, 5, 10], entry="entry")).fit(data, "t")


def test_an_event_in_single_precision_counts_at_its_own_time():
    times = [1 / 12, 0.1, 0.3, 0.7]
    data = pd.DataFrame({"time": np.array([*times, 2], dtype=np.float32), "died": True})
    model = sk.WaldInterval(statistic=sk.Survival("died", times)).fit(data, "time")
    assert_allclose(model.estimate_, [0.8, 0.6, 0.4, 0.2])
