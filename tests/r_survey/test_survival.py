"""Survival against the values of survival.R."""

import numpy as np
import pytest

import skcalib as sk
from tests import schools
from tests.checks import assert_allclose

STORED = schools.stored("survival.csv").set_index("case")
TIMES = [20, 45.5, 70]


def timed(name):
    data = schools.load(name)
    return data.assign(time=data["meals"] + 1, entry=np.minimum(data["ell"] // 2, data["meals"]))


def check(model, case):
    expected = STORED.loc[case]
    assert_allclose(model.estimate_, expected["estimate"], 1e-8)
    assert_allclose(model.standard_error_, expected["standard_error"], 1e-6)


@pytest.mark.parametrize("case", STORED.index.unique().drop("jackknife"))
def test_linearised(case):
    name, step, domain, entry = case.split()
    survival = sk.Survival("won", TIMES, "entry" if entry == "late" else None)
    model = schools.chain(schools.calibrator(step), sk.WaldInterval(statistic=survival))
    domain = None if domain == "all" else domain
    check(model.fit(timed(name), "time", domain=domain, **schools.DESIGNS[name]), case)


def test_jackknife():
    model = sk.WaldInterval(statistic=sk.Survival("won", TIMES), variance=sk.Jackknife())
    check(model.fit(timed("cluster"), "time", **schools.CLUSTER), "jackknife")
