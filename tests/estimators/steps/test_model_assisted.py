import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, STRATIFIED, chain, load, numbers

POPULATION = load("population")


def assisted(estimator=None, **options):
    return sk.ModelAssistedEstimator(
        estimator, ["api99", "meals"], **{"population": POPULATION} | options
    )


def test_a_linear_model_without_folds_is_the_regression_estimator():
    data, means = load("cluster"), POPULATION[["api99", "meals"]].mean()
    model = assisted(n_folds=1).fit(data, "api00", **CLUSTER)
    expected = sk.RegressionEstimator(["api99", "meals"], means).fit(data, "api00", **CLUSTER)
    assert_allclose(numbers(model), numbers(expected))
    assert_allclose(model.predict(POPULATION), expected.predict(POPULATION))


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_the_same_in_two_phases(statistic):
    data = load()
    keywords = STRATIFIED | {"phase2": data["snum"] % 3 == 0}
    model = assisted(n_folds=1, population=None, statistic=statistic).fit(data, "api00", **keywords)
    expected = sk.RegressionEstimator(["api99", "meals"], statistic=statistic).fit(
        data, "api00", **keywords
    )
    assert_allclose(numbers(model), numbers(expected))


def test_domain_totals_from_the_fold_models():
    data, columns = load("cluster"), ["api99", "meals"]
    model = assisted(DecisionTreeRegressor(), statistic="total", random_state=0)
    model.fit(data, "api00", **CLUSTER, by="stype")
    assert (data.assign(fold=model.folds_).groupby("dnum")["fold"].nunique() == 1).all()
    each = np.array([fold.predict(data[columns].to_numpy()) for fold in model.estimators_[0]])
    held_out = data["api00"] - each[model.folds_, np.arange(183)]
    corrections = data["api00"] - each.mean(axis=0) + (data["pw"] - 1) * held_out
    synthetic = POPULATION.assign(m=model.predict(POPULATION)).groupby("stype")["m"].sum()
    assert_allclose(model.estimate_, synthetic + corrections.groupby(data["stype"]).sum())
    residuals = sk.WaldInterval(statistic="total").fit(data, held_out, **CLUSTER, by="stype")
    assert_allclose(model.standard_error_, residuals.standard_error_)


@pytest.mark.filterwarnings("ignore:.*takes no sample_weight")
def test_cross_fitting_keeps_an_interpolator_honest():
    errors = [
        assisted(KNeighborsRegressor(1), n_folds=k, random_state=0)
        .fit(load(), "api00", **STRATIFIED)
        .standard_error_
        for k in (1, 5)
    ]
    assert errors[0] < 0.5
    assert errors[1] > 2


def test_a_census_is_exact():
    data = load()
    model = assisted(DecisionTreeRegressor(), population=data).fit(
        data, "api00", population_size=200
    )
    assert_allclose(model.confidence_interval(), data["api00"].mean())


def test_refusals():
    data = load()
    with pytest.raises(ValueError, match="domain must be given by name"):
        assisted().fit(data, "api00", **STRATIFIED, domain=data["won"])
    with pytest.raises(ValueError, match="population has 6,194 rows"):
        assisted().fit(data, "api00")
    with pytest.raises(ValueError, match="last weighting step"):
        chain(assisted(), sk.WeightTrimmer(40)).fit(data, "api00", **STRATIFIED)
    with pytest.raises(ValueError, match="either population or phase2"):
        assisted(population=None).fit(data, "api00", **STRATIFIED)
