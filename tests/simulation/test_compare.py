import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import skcalib as sk
from skcalib.simulation import (
    SimpleSampler,
    StratifiedSampler,
    TwoPhaseSampler,
    compare,
    simulate,
    summarize,
)
from skcalib.simulation._study import Study
from tests.checks import assert_allclose
from tests.schools import load

SCHOOLS = load("population")
METHODS = {"wald": sk.WaldInterval(), "random": sk.WaldInterval(variance=sk.Bootstrap(5))}


def study(**options):
    options = {"n_samples": 40, "random_state": 1} | options
    return simulate(METHODS, SCHOOLS, "api00", SimpleSampler(20), **options).drop(columns="seconds")


def test_scores_of_known_records():
    limits = [(-1, 1), (-1, 3), (-5, -2), (1, 2), (-np.inf, 1), (np.nan, np.nan)]
    records = pd.DataFrame(limits, columns=["low", "high"]).assign(
        method="m",
        truth=0.0,
        estimate=[0, 1, -3, 2, 0, np.nan],
        standard_error=1.0,
        seconds=2.0,
        warned=False,
        error=[None] * 5 + ["why"],
    )
    row = summarize(records).iloc[0]
    assert_allclose(
        row[["coverage", "too_low", "too_high", "unbounded", "failed"]].tolist(),
        np.array([2, 1, 1, 1, 1]) / 6,
    )
    assert row[["n_samples", "mean_length", "median_length", "bias", "first_error"]].tolist() == [
        6,
        2.5,
        3,
        0,
        "why",
    ]
    assert_allclose([row["rmse"], row["coverage_error"]], np.sqrt([14 / 5, 2 / 9 / 6]))


def test_students_interval_is_exact_in_redrawn_normal_populations():
    def population(rng):
        return pd.DataFrame({"y": rng.normal(rng.normal(), size=20)})

    (row,) = compare(
        sk.WaldInterval(),
        population,
        "y",
        SimpleSampler(5),
        n_samples=1000,
        alpha=0.2,
        random_state=0,
    ).itertuples()
    assert abs(row.coverage - 0.8) < 3 * row.coverage_error


def test_estimators_can_be_made_for_each_population():
    def calibrated(frame):
        return sk.RegressionEstimator("x", frame["x"].mean())

    def population(rng):
        return pd.DataFrame({"x": rng.normal(size=50)}).eval("y = 2 * x")

    table = compare({"exact": calibrated}, population, "y", SimpleSampler(9), n_samples=20)
    assert table["rmse"].item() < 1e-12


class Own:
    """No scikit-learn estimator, and it fails on some samples."""

    def fit(self, X, y, **design):
        if X.index[0] % 2:
            raise RuntimeError("odd")
        self.values = X[y]
        return self

    def confidence_interval(self, alpha):
        return self.values.min(), self.values.max()


def test_a_users_own_estimator_and_its_failures():
    sampler = TwoPhaseSampler(SimpleSampler(40), 25)
    options = {"n_samples": 30, "random_state": 0, "split_by": lambda s: s.data.index[0] % 2}
    table = compare({"own": Own()}, SCHOOLS, "api00", sampler, **options)
    assert table[["split", "coverage", "failed"]].to_numpy().tolist() == [[0, 1, 0], [1, 0, 1]]
    assert (table["n_samples"].sum(), table["first_error"][1]) == (30, "RuntimeError: odd")


def test_y_is_hidden_outside_the_second_phase():
    sampler = TwoPhaseSampler(SimpleSampler(40), 25)
    records = simulate(
        METHODS["wald"],
        SCHOOLS,
        "api00",
        sampler,
        n_samples=3,
        split_by=lambda s: s.data["api00"].count(),
    )
    assert records["split"].tolist() == [25] * 3
    assert SCHOOLS["api00"].notna().all()


def test_truth_follows_the_statistic_and_the_domain():
    methods = {name: sk.WaldInterval(statistic=name) for name in ("total", "quantile")}
    records = simulate(
        methods,
        SCHOOLS,
        "api00",
        SimpleSampler(30),
        n_samples=9,
        domain="won",
        split_by="domain_size",
        measure=lambda m: {"n": m.summary()["n"].item()},
    )
    inside = SCHOOLS["api00"][SCHOOLS["won"]]
    assert records["truth"][:2].tolist() == [inside.sum(), inside.median()]
    assert records["domain_size"].equals(records["n"])


def test_an_estimator_that_always_fails_warns():
    with pytest.warns(sk.UndefinedResultWarning, match="failed on every sample.*df must be"):
        compare(sk.WaldInterval(df="nromal"), SCHOOLS, "api00", SimpleSampler(9), n_samples=2)


def test_warnings_are_counted_and_not_shown(monkeypatch):
    class Noisy:
        def fit(self, X, y, **design):
            warnings.warn("Mind the gap.", stacklevel=1)

        def confidence_interval(self, alpha):
            return 0, 1

    def warned(estimator, y):
        population = SCHOOLS.assign(constant=1)
        return compare(estimator, population, y, SimpleSampler(9), n_samples=3)["warned"].item()

    assert warned(Noisy(), "api00") == 1
    # The package's own estimators need no change to the filters, which all threads share.
    monkeypatch.setattr("skcalib.simulation._study._FILTERS", None)
    assert [warned(sk.WaldInterval(), y) for y in ("constant", "api00")] == [1, 0]


def test_a_statistic_that_only_replicates_serve_has_a_true_value():
    mean = sk.CustomStatistic(lambda y, weights, inside: np.average(y, weights=weights * inside))
    model = sk.WaldInterval(statistic=mean, variance=sk.Jackknife())
    records = simulate([model], SCHOOLS, "api00", SimpleSampler(9), n_samples=2)
    assert_allclose(records["truth"], SCHOOLS["api00"].mean())
    assert records["error"].isna().all()


def test_a_seed_decides_the_result_whatever_the_workers(capsys):
    expected = study(progress=True)
    assert "40/40" in capsys.readouterr().err
    pd.testing.assert_frame_equal(study(n_jobs=2), expected)
    assert not study(random_state=2).equals(expected)


def test_a_dask_cluster_is_sent_the_population_once(monkeypatch):
    sent = []
    monkeypatch.setattr(
        Study, "__getstate__", lambda self: sent.append(1) or vars(self), raising=False
    )
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        result = study()
    assert len(sent) == 1
    pd.testing.assert_frame_equal(result, study())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study(truth="api00"), "one finite number"),
        (lambda: study(measure=lambda model: model.df_), "dict of columns"),
        (lambda: summarize(study(n_samples=2).assign(seconds=0), by="size"), "no column 'size'"),
        (
            lambda: sk.plotting.CoverageDisplay.from_results(
                study(n_samples=2), ax=Figure().subplots()
            ),
            "compare",
        ),
        (lambda: compare(sk.SurveyPipeline([]), SCHOOLS, "api00", SimpleSampler(9)), "pairs"),
        (
            lambda: compare(METHODS, SCHOOLS, "api00", StratifiedSampler("stype", [9] * 3)),
            "each level",
        ),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_each_level_of_by_is_scored_as_its_domain_is():
    frame = sk.datasets.load_schools().assign(high=lambda d: d["stype"] == "H")
    study = ([sk.WaldInterval()], frame, "api00", SimpleSampler(60))
    options = {"n_samples": 20, "random_state": 0}
    by = compare(*study, by="stype", **options).set_index("result")
    scores = ["coverage", "median_length", "bias", "failed"]
    assert by.index.tolist() == ["E", "H", "M"]
    assert_allclose(
        by.loc["H", scores].astype(float), compare(*study, domain="high", **options)[scores].iloc[0]
    )
    gap = simulate(*study, by="stype", contrast={"E": 1, "H": -1}, **options)
    each = simulate(*study, by="stype", **options).pivot(index="sample", columns="result")
    for column in ("truth", "estimate"):
        assert_allclose(gap[column], each[column, "E"] - each[column, "H"])


def test_a_models_true_values_are_the_populations_coefficients():
    frame = sk.datasets.load_schools()
    methods = {"slope": sk.WaldInterval(statistic=sk.GLM(["meals"])), "mean": sk.WaldInterval()}
    records = simulate(methods, frame, "api00", SimpleSampler(30), n_samples=2)
    slope, intercept = np.polyfit(frame["meals"], frame["api00"], 1)
    assert_allclose(records["truth"][:3], [intercept, slope, frame["api00"].mean()])
    assert sk.simulation.summarize(records)["result"][:2].tolist() == ["Intercept", "meals"]


def test_a_correlation_and_a_count_can_be_simulated():
    frame, simulate = sk.datasets.load_schools(), sk.simulation.simulate
    sampler = sk.simulation.TwoPhaseSampler(sk.simulation.SimpleSampler(100), 50)
    model = sk.WaldInterval(statistic="correlation")
    found = simulate([model], frame, ["api00", "meals"], sampler, n_samples=2, random_state=0)
    assert found["error"].isna().all()
    assert found["truth"][0] == pytest.approx(frame["api00"].corr(frame["meals"]))
    model = sk.WaldInterval(statistic="count")
    found = simulate([model], frame, None, sampler, by="stype", n_samples=1, random_state=0)
    assert found["truth"].tolist() == [4421, 755, 1018]
