"""Faults in the design columns, for every estimator that takes a general design."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import chain, load, numbers

GENERAL = [
    sk.WaldInterval(),
    sk.WaldInterval(variance=sk.Jackknife()),
    sk.AutoInterval(),
    sk.EstimatingFunctionInterval(),
    sk.ConditionalDomainInterval(),
    sk.RandomGroupInterval(random_state=0),
    sk.BootstrapTInterval(99, 0),
    sk.RakingCalibrator(weight_sum=50),
    sk.WeightTrimmer(upper=100),
]
pytestmark = pytest.mark.filterwarnings("ignore::skcalib.UnboundedIntervalWarning")


@pytest.fixture(params=GENERAL, ids=repr)
def model(request):
    return clone(request.param)


def test_a_lonely_stratum(model):
    y, strata = [1.0, 2, 6], ["a", "a", "b"]
    with pytest.raises(ValueError, match=r"stratum 'b'.*lonely="):
        model.fit(None, y, strata=strata)
    for lonely in ("certainty", "average", "collapse"):
        assert model.set_params(lonely=lonely).fit(
            None, y, strata=strata
        ).estimate_ == pytest.approx(3)
    model.set_params(lonely="raise").fit(None, y, strata=strata, population_size={"a": 10, "b": 1})
    assert model.standard_error_ == pytest.approx(10 / 11 * np.sqrt(0.8 * 0.5 / 2))


def test_cluster_labels_restart_in_each_stratum(model):
    y, strata = [1.0, 2, 6, 3, 9, 5, 20, 4], np.repeat(["a", "b"], 4)
    repeated = numbers(model.fit(None, y, strata=strata, clusters=[1, 1, 2, 2] * 2))
    assert repeated == numbers(model.fit(None, y, strata=strata, clusters=np.arange(8) // 2))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"population_size": 0.1}, "never a sampling fraction"),
        ({"population_size": 3}, "3 against 4"),
        ({"population_size": [9, 9, 8, 7], "strata": list("aabb")}, "varies within stratum 'b'"),
        ({"strata": ["a", None, "a", np.nan]}, "strata has 2 missing values, the first in row 1"),
        ({"strata": ["a", "a", " ", ""]}, "strata has 2 missing values, the first in row 2"),
        ({"clusters": [1, 2, pd.NA, 3]}, "clusters has 1 missing value, the first in row 2"),
        (
            {"sample_weight": [1, 1, 1, None]},
            "sample_weight has 1 missing value, the first in row 3",
        ),
        ({"sample_weight": np.ma.array([1, 1, 1, 1], mask=[0, 1, 0, 0])}, "1 missing value"),
        ({"sample_weight": [1, -1, -9, 1]}, "2 negative values, the first in row 1"),
        ({"sample_weight": [1, np.inf, 1, 1]}, "1 infinite value"),
        ({"sample_weight": [1, 1, 1]}, "3 values, but the sample has 4 rows"),
        ({"domain": [1, 2, 1, 2]}, "must be boolean"),
        ({"by": [[1], [2], [1], [2]]}, "not lists"),
        ({"strata": "region"}, "X is None"),
    ],
)
def test_bad_columns(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        model.fit(None, [1.0, 2, 3, 4], **keywords)


@pytest.mark.filterwarnings("ignore::skcalib.UndefinedResultWarning")
def test_a_row_with_no_weight(model):
    y, keywords = [1, 2, 3, 1000], {"sample_weight": [1, 1, 1, 0]}
    assert model.fit(None, y, **keywords).estimate_ == pytest.approx(2)
    assert model.set_params(statistic="quantile", q=0.999).fit(None, y, **keywords).estimate_ == 3


def test_series_are_never_paired_by_position(model):
    y, strata = pd.Series([1.0, 2, 3, 4]), pd.Series(list("aabb"), index=[0, 2, 1, 3])
    for X in (None, y.to_frame()):
        with pytest.raises(ValueError, match="index of strata differs"):
            model.fit(X, y, strata=strata)


@pytest.mark.parametrize("y", [1e9 + np.arange(1, 5), np.arange(1, 5, dtype=np.int32) + 2 * 10**9])
def test_large_values(model, y):
    assert model.fit(None, y).standard_error_ == pytest.approx(0.645497, abs=1e-6)


def test_values_too_large_to_square(model):
    with pytest.raises(ValueError, match="y has 4 values too large"):
        model.fit(None, [1e200, 2e200, 5e200, 3e200])


def test_a_wholly_missing_cluster_stays_in_the_design(model):
    data = load("cluster")
    keywords = {"clusters": "dnum", "population_size": 757}
    kept = data["dnum"] != 637
    expected = numbers(model.fit(data, "api00", **keywords, domain=kept))
    model.set_params(missing="omit").fit(data, data["api00"].where(kept), **keywords)
    assert_allclose(numbers(model), expected)
    assert model.n_omitted_ == 11


def test_labels_that_look_alike(model):
    with pytest.warns(sk.LabelWarning, match="'North', 'North ', 'north'"):
        model.fit(None, np.arange(6.0), strata=["North", "north", "North "] * 2)


def test_floats_too_large_to_be_labels():
    with pytest.warns(sk.LabelWarning, match="may have merged"):
        sk.WaldInterval().fit(None, np.arange(4.0), clusters=2.0**60 + np.array([0, 1, 512, 513]))


LABELS = {
    "scripts": ["Éire", "Ελλάδα", "日本"],
    "large": [2**53, 2**53 + 1, 2**53 + 2],
    "unsigned": [2**64 - 3, 2**64 - 2, 2**64 - 1],
    "far apart": [-(2**63), 0, 2**63 - 1],
    "dates": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "times": [datetime.datetime(2020, 1, 1, hour) for hour in (1, 2, 3)],
    "booleans": [False, True],
}
CONTAINERS = {
    "list": list,
    "objects": lambda v: np.array(v, dtype=object),
    "pandas": pd.Series,
    "nullable": lambda v: pd.Series(v).convert_dtypes(),
    "unused levels": lambda v: pd.Categorical(v).add_categories("unused"),
    "polars": lambda v: pl.from_pandas(pd.Series(v)),
    "arrow": lambda v: pa.chunked_array([pa.array(pd.Series(v))]),
    "dictionary": lambda v: pa.array(pd.Series(v)).dictionary_encode(),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("container", CONTAINERS)
def test_labels_of_any_type(kind, container):
    levels, y = LABELS[kind], np.random.default_rng(0).normal(size=1200)
    codes = np.arange(1200)[::-1] % len(levels)

    def fit(labels, keys):
        sizes = {key: 1000 * (i + 1) for i, key in enumerate(keys)}
        step = sk.PostStratifier({"label": {key: 2 * size for key, size in sizes.items()}})
        frame = pd.DataFrame({"label": pd.Series([keys[c] for c in codes])})
        model = chain(step, sk.WaldInterval(statistic="total"))
        return model.fit(frame, y, strata=labels, population_size=sizes, by=labels)

    model = fit(CONTAINERS[container]([levels[c] for c in codes]), levels)
    assert_allclose(model.summary(), fit(codes, range(len(levels))).summary())


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["z", "b", "a"])])
@pytest.mark.parametrize("n_rows", [12, 1200])
def test_polars_text_with_nulls(dtype, n_rows):
    labels, y = ["b", "a", None] * (n_rows // 3), np.arange(n_rows)
    model = sk.WaldInterval(missing="omit").fit(None, y, by=pl.Series(labels, dtype=dtype))
    assert model.levels_.tolist() == ["a", "b"]
    assert_allclose(model.estimate_, [y[1::3].mean(), y[::3].mean()])


def test_arrays_and_lists_go_by_position():
    data = load()[["api00", "stype", "pw", "api99", "awards", "won"]]
    step = sk.LinearCalibrator({"api99": 3914069})
    expected = step.fit(data, "api00", strata="stype", sample_weight="pw", by=["awards", "stype"])
    for X in (data.to_numpy(), data.to_numpy().tolist()):
        model = sk.LinearCalibrator({3: 3914069}).fit(X, 0, strata=1, sample_weight=2, by=[4, 1])
        assert_allclose(numbers(model), numbers(expected))
        assert model.levels_[0] == ("No", "E")


def test_columns_that_nobody_names_may_hold_anything():
    data = load().assign(junk=[[{}]] * 200)
    data.columns = [*data.columns[:-2], "junk", "junk"]
    assert sk.WaldInterval().fit(data, "api00").estimate_ == pytest.approx(data["api00"].mean())
    with pytest.raises(ValueError, match="2 columns named 'junk'"):
        sk.WaldInterval().fit(data, "junk")


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series, pa.array])
def test_short_and_long_text_is_coded_alike(container):
    labels, y = ["b", "é", "B ", "", "a", " ", "b", "é", "a", "B "], np.arange(10.0)
    for copies in (2, 200):
        model = sk.WaldInterval(missing="omit")
        with pytest.warns(sk.LabelWarning, match="differ only by case"):
            model.fit(None, np.tile(y, copies), by=container(labels * copies))
        assert model.levels_.tolist() == ["B ", "a", "b", "é"]
        assert model.n_omitted_ == 2 * copies
        assert_allclose(model.estimate_, [5.5, 6, 3, 4])
