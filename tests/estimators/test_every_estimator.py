"""One suite for every public estimator."""

import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

import skcalib as sk
from tests import catalogue
from tests.catalogue import name, outcome, sample
from tests.checks import assert_allclose, assert_array_equal
from tests.schools import numbers

EVERYTHING = catalogue.everything()


@pytest.fixture(params=range(len(EVERYTHING)), ids=[name(e) for e, _ in EVERYTHING])
def index(request):
    return request.param


@pytest.fixture
def estimator(index):
    return clone(EVERYTHING[index][0])


@pytest.fixture
def fit(index):
    """Fit a fresh clone, or `model`, to the sample or to `data`."""
    original, keywords = EVERYTHING[index]

    def fit(data=None, y=None, model=None, **changes):
        data, y = sample() if data is None else data, outcome(original) if y is None else y
        return (clone(original) if model is None else model).fit(data, y, **keywords | changes)

    return fit


def assert_same(first, second):
    assert_allclose(numbers(first), numbers(second), rtol=1e-9)


def test_the_catalogue_is_complete():
    public = {c for name in sk.__all__ if hasattr(c := getattr(sk, name), "fit")}
    assert public == {type(estimator) for estimator, _ in EVERYTHING} | {sk.MultipleImputation}


def test_every_option_is_documented():
    modules = [sk, sk.datasets, sk.diagnostics, sk.planning, sk.plotting, sk.simulation]
    for item in (getattr(module, n) for module in modules for n in module.__all__):
        assert item.__doc__, item
        assert "%(" not in item.__doc__, item
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
            for parameter in inspect.signature(item).parameters:
                assert parameter in item.__doc__ or parameter[0] == "_", (item, parameter)


def test_clone_is_unfitted(fit):
    copy = clone(fit())
    assert not hasattr(copy, "estimate_")
    assert not hasattr(copy, "weights_")
    with pytest.raises(NotFittedError):
        copy.confidence_interval()


def test_pickle(fit):
    model = fit(by="awards")
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(copy.summary(0.1), model.summary(0.1))
    assert_array_equal(copy.weights_, model.weights_)


def test_a_fit_keeps_no_unread_column(fit):
    assert b"confidential" not in pickle.dumps(fit(sample().assign(note="confidential")))


def test_refit_equals_a_fresh_fit(fit, estimator):
    first = fit(sample()[20:], model=estimator, by="awards")
    assert len(first.weights_) == 180
    again, fresh = fit(model=first), fit()
    assert_same(again, fresh)
    assert_array_equal(again.weights_, fresh.weights_)
    assert again.levels_ is None


def test_a_failed_refit_leaves_no_old_result(fit):
    model = fit()
    with pytest.raises(ValueError, match="nowhere"):
        fit(model=model, y="nowhere")
    assert not hasattr(model, "estimate_")


def test_inputs_and_options_are_not_modified(fit, estimator):
    data, before = sample(), repr(estimator)
    fit(data, model=estimator).summary()
    pd.testing.assert_frame_equal(data, sample())
    assert repr(clone(estimator)) == before


def test_later_changes_to_the_data_change_nothing(fit):
    data = sample().astype({"api00": float, "api99": float})
    data["band"] = data["band"].clip(0, 1)
    model, expected = fit(data, by="band"), fit(data.copy(), by="band")
    for column in ("pw", "api00", "api99", "band"):
        data.loc[:99, column] = 1
    pd.testing.assert_frame_equal(model.summary(), expected.summary())
    pd.testing.assert_frame_equal(model.covariance(), expected.covariance())


def test_row_order(fit, estimator):
    shuffled = sample().sample(frac=1, random_state=1)
    model, other = fit(), fit(shuffled)
    assert_allclose(other.weights_, model.weights_[shuffled.index], rtol=1e-9)
    is_random = isinstance(estimator, sk.BootstrapTInterval)  # Its draws go by position.
    assert_allclose(
        numbers(other)[: 3 if is_random else 5], numbers(model)[: 3 if is_random else 5], rtol=1e-9
    )


def test_relabelling(fit, index, estimator):
    strata = {"E": "zèbre", "H": "中学", "M": "Alpha"}
    data = sample().assign(stratum=lambda d: d["stype"].map(strata), cnum=lambda d: -d["cnum"])
    other = fit(data, model=catalogue.everything(strata)[index][0])
    kept = 3 if isinstance(estimator, sk.BootstrapTInterval) else 5
    assert_allclose(numbers(other)[:kept], numbers(fit())[:kept], rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scale_of_y(fit, estimator, scale):
    if isinstance(estimator, sk.ProportionInterval):
        with pytest.raises(ValueError, match="must be boolean or 0 and 1"):
            fit(y=sample()["won"] * scale)
        return
    expected = np.multiply(numbers(fit()), [scale, scale, 1, scale, scale])
    assert_allclose(numbers(fit(y=sample()["api00"] * scale)), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype(object),
        lambda data: data.astype(dict.fromkeys(["stratum", "stype", "awards"], "category")),
        pl.from_pandas,
        pa.Table.from_pandas,
    ],
    ids=["nullable", "arrow dtypes", "objects", "categorical", "polars", "arrow"],
)
def test_containers(fit, convert):
    assert_same(fit(convert(sample()), by="awards"), fit(by="awards"))


def test_a_level_of_by_equals_the_same_domain(fit, estimator):
    data = sample().assign(band=lambda d: d["meals"] // 11 % 9)
    if isinstance(estimator, sk.ModelAssistedEstimator):
        data = data.assign(band=lambda d: d["awards"] == "Yes")
        frame = catalogue.POPULATION.assign(band=lambda d: d["won"], inside=lambda d: d["won"])
        estimator.set_params(population=frame)
    by = fit(data, model=clone(estimator), by="band")
    alone = fit(data.assign(inside=data["band"] == 1), model=estimator, domain="inside")
    assert_allclose(np.array(numbers(by))[:, 1], numbers(alone), rtol=1e-8)


def test_several_columns_equal_separate_fits(fit, estimator):
    data = sample().assign(rich=lambda d: d["meals"] < 30)
    columns = ["won", "rich"] if outcome(estimator) == "won" else ["api00", "api00b"]
    data["api00b"] = data["api00"] + data["meals"]
    both = fit(data, columns, by="sch.wide")
    assert both.estimate_.shape == (2, 2)
    for j, column in enumerate(columns):
        assert_allclose(np.array(numbers(both))[..., j], numbers(fit(data, column, by="sch.wide")))


def test_limits_and_summary(fit):
    model = fit()
    low, high = model.confidence_interval(0.1)
    assert {type(v) for v in numbers(model)} == {float}
    assert low < model.estimate_ < high
    assert model.confidence_interval(0.05, alternative="less").high == high
    assert model.confidence_interval(0.05, alternative="greater").low == low
    assert model.confidence_interval(alternative="less").low in (0, -np.inf)
    row = model.summary(0.1).iloc[0]
    assert row[["estimate", "standard_error", "df", "low", "high"]].tolist() == numbers(model, 0.1)
    assert f"{model.estimate_:.7g}" in repr(model)
    with pytest.raises(ValueError, match=r"alpha=0\.05"):
        model.confidence_interval(0.95)
    with pytest.raises(ValueError, match="'two-sided', 'less', 'greater'"):
        model.confidence_interval(alternative="two.sided")


def test_misspelt_options_list_the_choices(fit, estimator):
    columns = ("covariate", "covariates", "respondent", "classes")
    options = {k: v for k, v in estimator.get_params().items() if isinstance(v, str)}
    for option, value in options.items():
        if option not in columns:
            model = clone(estimator).set_params(**{option: value + "x"})
            with pytest.raises(ValueError, match=f"must be one of.*'{value}'"):
                fit(model=model)


@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
@pytest.mark.parametrize("junk", ["junk", -1, np.nan, [], {"a": "b"}, object()], ids=type)
def test_junk_options_raise_value_errors(fit, estimator, junk):
    for option, value in estimator.get_params().items():
        if isinstance(value, BaseEstimator) and option != "variance":
            continue
        try:
            model = fit(model=clone(estimator).set_params(**{option: junk}))
        except ValueError:
            continue
        # A seed is read only if something is drawn, and -1 can be a mean.
        assert option == "random_state" or (option, junk) == ("means", -1), numbers(model)


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA])
def test_missing_values(fit, estimator, missing):
    data = sample().astype({outcome(estimator): object, "awards": object})
    data = data.assign(level=data["awards"])
    data.loc[1, "level"] = missing
    with pytest.raises(ValueError, match=r"by \(column 'level'\) has 1 missing.*row 1.*omit"):
        fit(data, by="level")
    data.loc[[2, 3], outcome(estimator)] = missing
    with pytest.raises(ValueError, match=r"2 missing values, the first in row 2.*missing='omit'"):
        fit(data)
    option = "s2__missing" if isinstance(estimator, sk.SurveyPipeline) else "missing"
    estimator.set_params(**{option: "omit"})
    if isinstance(estimator, sk.ModelAssistedEstimator):
        with pytest.raises(ValueError, match="NonresponseAdjuster"):
            fit(data, model=estimator)
        return
    omitted = fit(data, model=estimator)
    assert omitted.n_omitted_ == omitted.summary()["n_omitted"].item() == 2
    assert_same(omitted, fit(domain=~data.index.isin([2, 3])))


@pytest.mark.filterwarnings("ignore::skcalib.UnboundedIntervalWarning")
def test_thin_levels_leave_the_others_unharmed(fit, estimator, recwarn):
    data = sample().assign(level=lambda d: d["awards"])
    data.loc[1, "level"], data.loc[2, "level"] = "one", "zero"
    data["inside"] = data["level"] != "zero"
    if isinstance(estimator, sk.ModelAssistedEstimator):
        frame = catalogue.POPULATION.merge(data[["snum", "level", "inside"]], how="left")
        estimator.set_params(population=frame.fillna({"level": "No", "inside": True}))
    model = fit(data, model=clone(estimator), by="level", domain="inside")
    assert [w.category for w in recwarn].count(sk.UndefinedResultWarning) == 1
    low, high = model.confidence_interval()
    assert not np.isfinite([low[3], high[3]]).any()
    assert not high[2] - low[2] < 0.5
    assert np.isfinite([low[:2], high[:2]]).all()


@pytest.mark.parametrize(
    "keyword", [{"replicate_weights": ["pw", "fpc"]}, {"denominator": "api99"}], ids=str
)
def test_unused_keywords_are_refused(fit, keyword):
    with pytest.raises(ValueError, match=next(iter(keyword))):
        fit(**keyword)
