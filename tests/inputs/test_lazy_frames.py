"""A lazy frame gives the answers of the same rows in memory, whatever order they come in."""

import pickle

import distributed
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

import skcalib as sk
from skcalib._inputs import lazy
from skcalib._inputs.engines import Engine
from tests.checks import assert_allclose, assert_array_equal
from tests.inputs.lazy_files import (
    DESIGN,
    FAY,
    REPLICATES,
    in_dask,
    in_duckdb,
    in_polars,
    shuffling,
    survey,
)
from tests.variance.replicated import files

DATA = survey()
CLUSTERS = {"strata": "stratum", "clusters": "psu", "sample_weight": "w"}
RAKE = sk.RakingCalibrator({"tenure": {"own": 4000, "rent": 3000, "other": 2000}})


def wald(statistic="mean", **options):
    return sk.WaldInterval(statistic=statistic, variance=FAY, **options)


def assert_same(found, expected):
    assert found.index.equals(expected.index)
    numbers = ["estimate", "standard_error", "low", "high", "df", "n"]
    assert_allclose(found[numbers].astype(float), expected[numbers].astype(float), 1e-9)


def check(model, X, y, data=DATA, **keywords):
    assert_same(model.fit(X, y, **keywords).summary(), model.fit(data, y, **keywords).summary())


@pytest.fixture(autouse=True)
def few_queries(request, monkeypatch):
    """Read the replicates in two halves, unless the test is about the reads."""
    if "reads" not in request.fixturenames:
        monkeypatch.setattr("skcalib._variance.replicated.lazy_columns._MOST_SHARE", 1 / 2)


@pytest.fixture
def reads(monkeypatch):
    """Record the frame that each query returns."""
    found, run = [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda *args: found.append(run(*args)) or found[-1])
    return found


CASES = {
    "mean": (wald(), "y", {"by": "state", "domain": "adult"}),
    "total": (wald("total"), ["y", "adult"], {}),
    "ratio": (wald("ratio", missing="omit"), "gappy", {"denominator": "x", "by": ["state", "x"]}),
    "shares": (wald("proportion"), "tenure", {"by": "state"}),
    "counts of codes": (wald("count"), "x", {}),
    "sizes": (wald("count"), None, {"by": "state"}),
    "own rows": (wald(missing="omit_each"), ["y", "gappy"], {"by": "adult"}),
    "median": (wald("quantile", missing="omit"), "gappy", {"by": "state"}),
    "model": (wald(sk.GLM("x + tenure", family="poisson", offset="psu")), "y", {}),
    "raked": (sk.SurveyPipeline([("rake", RAKE), ("mean", wald())]), "y", {"by": "state"}),
    "auto": (sk.AutoInterval(variance=FAY), ["y", "adult"], {"by": "state"}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("engine", [in_duckdb, shuffling])
def test_supplied_replicates_give_the_answer_in_memory(engine, case):
    model, y, keywords = CASES[case]
    check(model, engine(DATA), y, **DESIGN, **keywords)


@pytest.mark.parametrize("case", ["ratio", "median"])
def test_dask_gives_it_too(case):
    model, y, keywords = CASES[case]
    check(model, in_dask(DATA), y, **DESIGN, **keywords)


@pytest.mark.parametrize("variance", ["taylor", sk.Jackknife()], ids=["taylor", "jackknife"])
def test_a_column_that_is_collected_later_meets_its_own_rows(variance):
    model = sk.AutoInterval(statistic=sk.GLM("x", offset="gappy"), variance=variance)
    check(model.set_params(missing="omit"), shuffling(DATA), "y", **CLUSTERS)


def test_a_design_is_reused_on_a_query_with_new_columns():
    X, data = shuffling(DATA), DATA.assign(high=DATA["y"] > 4)
    designs = [wald().fit(frame, **DESIGN) for frame in (X, data)]
    X = X.with_columns(high=pl.col("y") > 4)
    for steps in (0, 1):
        if steps:
            pairs = zip((X, data), designs, strict=True)
            designs = [clone(RAKE).fit(frame, design=d) for frame, d in pairs]
        for model in (wald(), wald("gini")):
            found, expected = (
                model.fit(frame, "y", by="high", design=design).summary()
                for frame, design in zip((X, data), designs, strict=True)
            )
            assert_same(found, expected)


@pytest.mark.parametrize("design", [DESIGN, CLUSTERS], ids=["replicates", "clusters"])
def test_a_table_is_the_table_in_memory(design):
    model = sk.AutoInterval(variance=FAY if design is DESIGN else "taylor")
    found, expected = (
        sk.tabulate(X, ["y", "gappy", "tenure"], by="state", estimator=model, **design)
        for X in (shuffling(DATA), DATA)
    )
    assert_same(found, expected)


def test_a_publication_table_counts_the_rows_of_each_level():
    steps = [("adjust", sk.NonresponseAdjuster("adult", classes="x")), ("mean", wald())]
    options = {"by": "state", "estimator": sk.SurveyPipeline(steps), "test": True}
    found, expected = (
        sk.publication_table(X, ["gappy", "tenure"], **options, **DESIGN).to_frame()
        for X in (shuffling(DATA), DATA)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_a_test_of_independence_makes_its_own_cells():
    found, expected = (
        sk.independence_test(X, "tenure", "state", variance=FAY, **DESIGN)
        for X in (shuffling(DATA), DATA)
    )
    assert_allclose(found["p_value"], expected["p_value"], 1e-9)


def test_imputations_may_be_lazy():
    frames = [DATA, DATA.assign(y=DATA["y"] + DATA["x"] % 2)]
    model = sk.MultipleImputation(wald())
    check(model, [*map(shuffling, frames)], "y", frames, **DESIGN)
    assert sorted(set(model.fit([*map(shuffling, frames)], "y", **DESIGN).weights_)) == [10, 20]


def test_sums_collect_the_named_columns_and_no_column_of_replicates(reads):
    wald().fit(in_polars(DATA), "y", by="state", **DESIGN)
    (whole,) = (frame for frame in reads if len(frame) == len(DATA))
    assert set(whole.columns) == {"w", "y", "state", lazy.SIGNATURE}


def test_other_statistics_read_the_replicates_a_few_at_a_time(reads):
    wald(sk.GLM("x + tenure")).fit(in_polars(DATA), "y", **DESIGN)
    whole = [set(frame.columns) for frame in reads if len(frame) == len(DATA)]
    assert whole[0] == {"w", "y", "x", "tenure", lazy.SIGNATURE}
    assert set().union(*whole[1:]) == set(REPLICATES)
    assert max(map(len, whole[1:])) == 2


@pytest.mark.parametrize("engine", [in_duckdb, shuffling])
def test_a_unit_with_one_row_counts_in_the_rank(engine):
    rng = np.random.default_rng(0)
    unit = np.append(rng.integers(6, size=3000), 9)
    data = pd.DataFrame(10 * files.jackknife(16)[unit]).add_prefix("r")
    data = data.assign(w=10, y=rng.normal(size=3001), odd=np.arange(3001) % 2).sample(
        frac=1, random_state=0
    )
    model = sk.WaldInterval(variance=sk.SuppliedReplicates("jackknife"))
    assert_array_equal(model.fit(engine(data), "y", by="odd", **DESIGN).df_, [6, 5])


def test_exported_replicates_go_with_the_weights():
    model = wald().fit(shuffling(DATA), **DESIGN)
    found = np.column_stack([model.weights_, model.replicate_weights()])
    assert_array_equal(
        *(sorted(rows.tolist()) for rows in (found, DATA[["w", *REPLICATES]].values))
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[1:], "had 600 rows, and has 599"),
        (lambda d: d.assign(w=d["w"].mask(d.index == 5, 11)), "column 'w' has other values"),
        (lambda d: d.assign(r3=d["r3"].mask(d.index == 5, 11)), "replicate weights have other"),
        (lambda d: d.assign(w=d["w"].to_numpy()[::-1]), "combined into other rows"),
        (lambda d: d.drop(columns="r3"), "X lacks 'r3'"),
    ],
)
def test_a_source_that_has_changed_is_refused(change, message):
    design = wald().fit(in_polars(DATA), **DESIGN)
    with pytest.raises(ValueError, match=message):
        wald().fit(in_polars(change(DATA)), "y", design=design)


@pytest.mark.parametrize("statistic", ["mean", "gini"])
def test_a_source_that_changes_during_a_fit_is_refused(statistic):
    versions = iter([DATA])
    later = DATA.assign(r3=DATA["r3"].mask(DATA.index == 5, 11))
    X = in_polars(DATA).map_batches(
        lambda _: pl.from_pandas(next(versions, later)),
        projection_pushdown=False,
        predicate_pushdown=False,
    )
    with pytest.raises(ValueError, match="X has changed since it was first read"):
        wald(statistic).fit(X, "y", **DESIGN)


@pytest.mark.parametrize("engine", [in_duckdb, in_polars])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r3": DATA["r3"].mask(DATA.index == 4)}, "'r3'. has 1 missing value, the first in row 4"),
        ({"r3": DATA["r3"].mask(DATA.index == 4, np.inf)}, "'r3'. has 1 infinite value"),
        ({"r3": DATA["r3"].astype(str)}, "'r3'. must hold numbers"),
        ({"r3": 40 * DATA["unread"]}, "'r3'. is unlike the other replicates"),
        ({"w": DATA["w"].mask(DATA.index == 4, 0)}, "whose sample_weight is 0"),
        ({r: DATA[r] / DATA["w"] for r in REPLICATES}, "must be whole weights"),
        ({r: 2 * DATA[r] - DATA["w"] for r in REPLICATES}, "the weights suggest 0.00"),
    ],
)
def test_the_weights_are_checked(engine, change, message):
    with pytest.raises(ValueError, match=message):
        wald().fit(engine(DATA.assign(**change)), "y", **DESIGN)


def test_what_goes_by_position_is_refused():
    X = in_polars(DATA)
    for frame, y, keywords, message in [
        (X, DATA["y"].to_numpy(), DESIGN, "y must name columns of X"),
        (X, "y", DESIGN | {"domain": DATA["adult"]}, "domain must name columns of X"),
        (X, "y", DESIGN | {"replicate_weights": X.select(REPLICATES)}, "must name columns of X"),
        (X, "y", DESIGN | {"replicate_weights": ["r1", "r99"]}, "names the column 'r99'"),
        (X, "y", {"design": wald().fit(DATA, **DESIGN)}, "the same kind of X"),
        (DATA, "y", {"design": wald().fit(X, **DESIGN)}, "the same kind of X"),
    ]:
        with pytest.raises(ValueError, match=message):
            wald().fit(frame, y, **keywords)


def test_a_pickled_design_takes_its_replicates_from_the_next_relation():
    with duckdb.connect() as connection:
        design = pickle.dumps(wald().fit(connection.from_df(DATA), **DESIGN))
    design = pickle.loads(design)
    with pytest.raises(ValueError, match="DuckDB relation is not kept in a pickle"):
        design.replicate_weights()
    found = wald("gini").fit(in_duckdb(DATA), "y", design=design).summary()
    assert_same(found, wald("gini").fit(DATA, "y", **DESIGN).summary())


def test_a_fit_runs_on_a_local_dask_cluster_with_two_workers(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options |= {"processes": False, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        X = in_dask(DATA).persist()
        distributed.wait(X)
        assert len(client.has_what()) == 2
        check(wald(), X, "y", by="state", **DESIGN)
