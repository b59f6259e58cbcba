import numpy as np
import pytest

import skcalib as sk
from tests import schools
from tests.checks import assert_allclose
from tests.schools import DESIGNS, load

STORED = schools.stored("indicators.csv").groupby("case")["value"].agg(list)
STANDARDIZED = sk.Standardized("sch.wide", {"Yes": 7, "No": 3})


@pytest.mark.parametrize("name", ["stratified", "cluster"])
def test_standardized_means_with_gaps(name):
    data = load(name)
    y = data["api00"].where(data["snum"] % 7 > 0)
    model = sk.WaldInterval(statistic=STANDARDIZED, missing="omit")
    model.fit(data, y, by=data["meals"] > 40, **DESIGNS[name])
    found = np.append(model.estimate_, model.standard_error_)
    assert_allclose(found, STORED[f"standardized {name}"], 1e-6)


@pytest.mark.parametrize("name", ["stratified", "cluster"])
def test_standardized_shares(name):
    model = sk.WaldInterval(statistic=STANDARDIZED).fit(load(name), "stype", **DESIGNS[name])
    found = np.append(model.estimate_, model.standard_error_)
    assert_allclose(found, STORED[f"standardized_shares {name}"], 1e-6)


@pytest.mark.parametrize(
    ("case", "statistic"),
    [("poverty", sk.PovertyRate()), ("quintile_share", "quintile_share_ratio")],
)
def test_poverty_and_inequality(case, statistic):
    data = load()
    weights = data["pw"] * (1 + data["snum"] % 5 / 7)
    model = sk.WaldInterval(statistic=statistic)
    found = [
        model.fit(data, "enroll", by=by, sample_weight=weights).estimate_ for by in (None, "awards")
    ]
    assert_allclose(np.hstack(found), STORED[case], 1e-6)


@pytest.mark.parametrize(
    ("case", "y"), [("gaussian", "api00"), ("quasibinomial", "won"), ("quasipoisson", "enroll")]
)
def test_margins(case, y):
    margins = sk.Margins(sk.GLM("ell + meals + stype", family=case.removeprefix("quasi")), "stype")
    model = sk.WaldInterval(statistic=margins).fit(load(), y, **DESIGNS["stratified"])
    assert_allclose(model.estimate_, STORED[f"margins {case}"], 1e-6)
