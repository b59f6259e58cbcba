"""What a user's scikit-learn model is given: types, weights, and no more memory than it needs."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import AdaBoostRegressor, StackingRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import get_tags

import skcalib as sk
from tests.checks import assert_allclose, peak_memory
from tests.schools import STRATIFIED, chain, load, numbers

DATA = load().assign(responded=lambda d: d["snum"] % 10 >= d["meals"] / 20)
POPULATION = load("population")[::2]


class Recorder(RegressorMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.X_, self.weights_ = X, sample_weight
        return self

    def predict(self, X):
        return np.zeros(len(X))


def assist(model, covariates=("api99", "meals"), data=DATA, population=POPULATION):
    step = sk.ModelAssistedEstimator(model, list(covariates), population=population, n_folds=1)
    return step.fit(data, "api00", **STRATIFIED)


def adjust(model, covariates="meals"):
    step = sk.NonresponseAdjuster("responded", covariates=covariates, estimator=model)
    return step.fit(DATA, "api00", **STRATIFIED)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def searched(model, **options):
    return GridSearchCV(model, {}, cv=2, **options)


def voted(*models):
    return VotingRegressor([(str(k), model) for k, model in enumerate(models)])


WRAPPERS = {
    "pipeline": scaled,
    "search": searched,
    "searched pipeline": lambda m: searched(scaled(m), scoring="neg_mean_squared_error"),
    "search in a pipeline": lambda m: scaled(searched(m)),
    "target": lambda m: TransformedTargetRegressor(scaled(m)),
    "default target": lambda m: TransformedTargetRegressor(),
    "vote": lambda m: voted(m, m),
    "voting pipelines": lambda m: voted(scaled(m), m),
    "searched vote": lambda m: searched(voted(scaled(m)), scoring="r2"),
}


@pytest.mark.parametrize("routing", ["off", "on", "requested"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_weights_reach_a_wrapped_regressor(wrapper, routing):
    columns = ["api99", "meals"]
    expected = LinearRegression().fit(DATA[columns], DATA["api00"], DATA["pw"])
    with sklearn.config_context(enable_metadata_routing=routing != "off"):
        model = LinearRegression()
        if routing == "requested":
            model.set_fit_request(sample_weight=True)
        found = assist(WRAPPERS[wrapper](model)).predict(DATA)
    assert_allclose(found, expected.predict(DATA[columns]))


def test_weights_reach_stacked_and_boosted_models():
    stack = StackingRegressor([("a", scaled(Recorder()))], Recorder(), cv=2)
    fitted = assist(stack).estimators_[0][0]
    for model in (fitted.estimators_[0][-1], fitted.final_estimator_):
        assert_allclose(model.weights_, DATA["pw"] / DATA["pw"].mean())
    boosted = scaled(AdaBoostRegressor(n_estimators=2, random_state=0))  # It cannot be routed.
    with sklearn.config_context(enable_metadata_routing=True):
        routed = assist(boosted).estimate_
    assert routed == assist(boosted).estimate_


def test_weights_reach_a_wrapped_classifier():
    model = LogisticRegression(tol=1e-10)
    assert_allclose(adjust(OneVsRestClassifier(model)).weights_, adjust(model).weights_)
    plain, piped = (CalibratedClassifierCV(m, cv=2) for m in (model, make_pipeline(model)))
    assert_allclose(adjust(piped).weights_, adjust(plain).weights_)


def test_the_users_requests_are_kept():
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(StandardScaler().set_fit_request(sample_weight=True), Recorder())
        scaler = assist(model).estimators_[0][0][0]
        assert_allclose(scaler.mean_[0], np.average(DATA["api99"], weights=DATA["pw"]))
        assert model[-1].get_metadata_routing().fit.requests["sample_weight"] is None
        with pytest.warns(sk.WeightWarning, match="without the weights"):
            fitted = assist(scaled(Recorder().set_fit_request(sample_weight=False)))
    assert fitted.estimators_[0][0][-1].weights_ is None


def test_a_model_that_cannot_take_unequal_weights_warns():
    for model in (searched(KNeighborsRegressor()), voted(KNeighborsRegressor(), Ridge())):
        with pytest.warns(sk.WeightWarning, match="takes no sample_weight"):
            assist(model)
    with pytest.warns(sk.WeightWarning, match="KNeighborsClassifier takes no sample_weight"):
        adjust(KNeighborsClassifier(30))
    assert assist(KNeighborsRegressor(), data=DATA.assign(pw=30.97)).standard_error_ > 0


@pytest.mark.filterwarnings("ignore:.*penalty")
def test_no_penalty_is_linearised_as_none():
    options = {"solver": "newton-cholesky", "tol": 1e-12}
    if "penalty" not in LogisticRegression().get_params():
        pytest.skip("This scikit-learn has no penalty=.")
    found = adjust(LogisticRegression(penalty=None, C=1e-6, **options))
    assert_allclose(numbers(found), numbers(adjust(LogisticRegression(C=1e12, **options))))


TYPED = DATA[["api00", "stype", "pw", "fpc"]].assign(
    kind=pd.Categorical(DATA["stype"], ["M", "E", "H"], ordered=True),
    whole=DATA["meals"].astype("int16"),
    flag=DATA["responded"],
    text=DATA["awards"],
)
COLUMNS = ["kind", "whole", "flag", "text", "pw"]


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
@pytest.mark.parametrize("wrap", [make_pipeline, lambda m: searched(make_pipeline(m))])
def test_a_pipeline_gets_the_frames_types(library, wrap):
    data = TYPED.astype({"text": object, "whole": "Int16"}) if library == "pandas" else TYPED
    expected = data[COLUMNS]
    if library == "polars":
        data = pl.from_pandas(data).cast({"kind": pl.Enum(["M", "E", "H"])})
    data = pa.table(data) if library == "arrow" else data
    step = sk.ModelAssistedEstimator(wrap(Recorder()), COLUMNS, n_folds=1)
    fitted = step.fit(data, "api00", phase2=np.ones(200, dtype=bool)).estimators_[0][0]
    pd.testing.assert_frame_equal(getattr(fitted, "best_estimator_", fitted)[-1].X_, expected)


def test_a_category_in_the_sample_alone_is_encoded():
    encode = make_column_transformer(
        (OneHotEncoder(), make_column_selector(dtype_include="category")),
        (StandardScaler(), make_column_selector(dtype_include="number")),
    )
    data, columns = DATA.astype({"stype": "category"}), ["stype", "meals"]
    expected = numbers(assist(None, columns))
    for model in (make_pipeline(encode, LinearRegression()), scaled(LinearRegression())):
        fitted = pickle.loads(pickle.dumps(assist(searched(model), columns, data)))
        assert_allclose(numbers(fitted), expected)


def many_levels(n_rows, n_levels):
    rng = np.random.default_rng(0)
    codes, income = rng.integers(0, n_levels, n_rows), rng.lognormal(11, 1, n_rows)
    return pd.DataFrame(
        {
            "income": income,
            "area": pd.Categorical(codes),
            "y": np.sin(codes) + income / 1e5 + rng.normal(size=n_rows),
            "r": rng.random(n_rows) < 0.7 + 0.1 * np.sin(codes),
            "w": rng.uniform(1, 3, n_rows),
        }
    )


def with_many_levels(model, data):
    if model is None or isinstance(model, LogisticRegression):
        columns = ["income", "area"] if model is None else "area"
        step = sk.NonresponseAdjuster("r", covariates=columns, estimator=model)
    else:
        step = sk.ModelAssistedEstimator(
            model, ["income", "area"], population=data, n_folds=2, random_state=0
        )
    return chain(step, sk.AutoInterval()).fit(data, "y", sample_weight="w")


@pytest.mark.parametrize(
    "model",
    [
        None,
        LogisticRegression(solver="newton-cholesky", tol=1e-10),
        Ridge(),
        DecisionTreeRegressor(max_depth=3, random_state=0),
    ],
)
def test_sparse_blocks_give_the_dense_result(model, monkeypatch):
    data = many_levels(600, 30)
    dense = with_many_levels(model, data).summary()
    monkeypatch.setattr("skcalib._inputs.features.BLOCK", 500)
    assert_allclose(with_many_levels(model, data).summary(), dense, rtol=1e-6)


@pytest.mark.parametrize("model", [None, LinearRegression()])
def test_memory_does_not_grow_as_rows_times_levels(model):
    if model is not None and not get_tags(model).input_tags.sparse:
        pytest.skip("scikit-learn 1.6.0 does not say that it takes sparse input.")
    data = many_levels(20_000, 400)
    peak = peak_memory(lambda: with_many_levels(model, data))
    assert peak < 20_000 * 400 * 8 / 3


def test_a_model_that_needs_a_dense_matrix_predicts_in_blocks(monkeypatch):
    class Counter(Recorder):
        def predict(self, X):
            return np.full(len(X), float(X.size))

    monkeypatch.setattr("skcalib._inputs.features.BLOCK", 600)
    fitted = assist(Counter(), ["stype"])
    assert fitted.predict(POPULATION).max() == 600
    monkeypatch.setattr("skcalib._inputs.features.MAX_HELD", 599)
    with pytest.raises(ValueError, match="200 rows × 3 columns"):
        assist(Counter(), ["stype"])


@pytest.mark.parametrize(
    "step",
    [
        sk.LinearCalibrator({1: 3914069}, weight_sum=6194),
        sk.RegressionEstimator(1, 632),
        sk.ModelAssistedEstimator(covariates=1, population=POPULATION[["meals", "api99"]].values),
        chain(sk.LinearCalibrator({1: 3914069}), sk.WaldInterval()),
    ],
)
def test_predict_refuses_an_array_of_another_width(step):
    X = DATA[["meals", "api99", "ell"]].to_numpy()
    step.fit(X, DATA["api00"], sample_weight=DATA["pw"])
    assert step.predict(X).shape == (200,)
    for other in (X[:, 1:], np.hstack([X, X])):
        with pytest.raises(ValueError, match="is expecting 3"):
            step.predict(other)
