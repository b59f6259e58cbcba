import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests import schools
from tests.checks import assert_allclose
from tests.r_survey.test_models import CASES, Case

STORED = schools.stored("likelihood_models.csv").groupby(["design", "case"])["value"].apply(list)
TERMS = "ell + meals + stype"
MODELS = {
    "linear": (sk.GLM(TERMS), "api00"),
    "logistic": (sk.GLM(TERMS, "binomial"), "won"),
    "probit": (sk.GLM(TERMS, "binomial", "probit"), "won"),
    "rate": (sk.GLM(TERMS, "poisson", offset="log99"), "api00"),
    "gamma": (sk.GLM(TERMS, "gamma"), "api.stu"),
}
COX = {
    "plain": {"covariates": "ell + stype"},
    "entry": {"covariates": "ell + stype", "entry": "entry"},
    "strata": {"covariates": "ell + meals", "entry": "entry", "baseline_strata": "stype"},
}
NEW = pd.DataFrame({"meals": [0, 35, 90], "ell": [5, 60, 20], "stype": ["E", "H", "M"]})


def extended(name):
    case = Case(name)
    case.data = case.data.assign(
        time=lambda d: d["api00"] // 20,
        entry=lambda d: d["snum"] % 17,
        grade=lambda d: pd.cut(d["api00"], [0, 550, 650, 750, 1000], labels=list("dcba")),
    )
    return case


@pytest.fixture(params=list(CASES))
def case(request):
    return extended(request.param)


def check(case, what, *values):
    assert_allclose(np.hstack(values), STORED[case.name, what], 1e-6, 1e-15, err_msg=what)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox(case, ties):
    for kind, options in COX.items():
        model = case.fit(sk.CoxModel(event="won", ties=ties, **options), "time")
        check(case, f"cox {ties} {kind}", model.coef_, model.standard_error_, model.df_[0])


@pytest.mark.parametrize("name", ["stratified", "two_stage", "calibrated", "raked", "domain"])
def test_cox_likelihood_ratio(name):
    case = extended(name)
    model = case.fit(sk.CoxModel("ell + stype", "won"), "time")
    found, expected = model.test("stype", "likelihood_ratio"), STORED[name, "cox test"]
    assert_allclose(found[:3], expected[:3], 1e-6)
    # This statistic lies at its mean, where R's root finder leaves three digits of the p-value.
    assert_allclose(found["p_value"], expected[3], 2e-3 if name == "calibrated" else 1e-6)


def test_ordinal(case):
    model = case.fit(sk.GLM("I(ell / 10) + stype", "ordinal"), "grade")
    check(case, "ordinal", model.estimate_, model.standard_error_, model.df_[0])
    if case.name != "jackknife":
        check(case, "ordinal test", model.test("stype", "likelihood_ratio"))


@pytest.mark.parametrize("name", ["stratified", "cluster", "domain"])
def test_multinomial_through_its_poisson_form(name):
    case = extended(name)
    model = case.fit(sk.GLM(["ell", "won"], "multinomial"), "stype")
    check(case, "multinomial", model.estimate_, model.standard_error_)


@pytest.mark.parametrize("kind", MODELS)
def test_tests_fit_statistics_and_means(case, kind):
    model = case.fit(*MODELS[kind])
    check(case, f"{kind} test", *(model.test(t, "likelihood_ratio") for t in ("stype", "ell")))
    statistics = model.fit_statistics()
    check(case, f"{kind} aic", statistics[["aic", "effective_parameters"]])
    if kind in ("logistic", "rate"):
        check(case, f"{kind} r2", statistics["pseudo_r2"])
    if kind != "rate":
        means = model.predict_summary(NEW)
        check(case, f"{kind} means", means["estimate"], means["standard_error"])
