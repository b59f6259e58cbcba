"""A model whose cases all lie in one first-stage unit."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=120), "psu": np.arange(120) // 10})
DATA["time"], DATA["part"] = RNG.exponential(size=120), DATA["psu"] % 2
DATA["lone"] = DATA.index.isin([1, 3, 5, 7])
DATA["common"] = ~DATA["lone"]
DATA["level"] = np.where(DATA["lone"], 2, DATA.index % 2)
LOGISTIC = sk.GLM("x", family="binomial")


@pytest.mark.parametrize(
    ("statistic", "y", "kind"),
    [
        (LOGISTIC, "lone", "y above 0"),
        (LOGISTIC, "common", "y below 1"),
        (sk.GLM("x", family="poisson"), "lone", "y above 0"),
        (sk.GLM("x", family="ordinal"), "lone", "y above its lowest level"),
        (sk.GLM("x", family="multinomial"), "level", "the level 2"),
        (sk.CoxModel("x", "lone"), "time", "an event"),
    ],
)
def test_cases_in_one_cluster_warn(statistic, y, kind):
    model = sk.WaldInterval(statistic=statistic)
    with pytest.warns(sk.VarianceWarning, match=f"every row with {kind}"):
        model.fit(DATA, y, clusters="psu")
    model.fit(DATA, y)  # Without clusters, the cases are four units.


def test_only_the_domain_with_lone_cases_is_named():
    cases = DATA["lone"] | DATA.index.isin([12, 35, 57])
    with pytest.warns(sk.VarianceWarning, match=r"errors of \(0, 'x'\) may"):
        sk.WaldInterval(statistic=LOGISTIC).fit(DATA, cases, clusters="psu", by="part")


def test_a_census_and_a_model_without_slopes_are_quiet():
    census = sk.WaldInterval(statistic=LOGISTIC).fit(
        DATA, "lone", clusters="psu", population_size=12
    )
    assert not census.standard_error_.any()
    constant = sk.WaldInterval(statistic=sk.GLM("1", family="binomial"))
    assert constant.fit(DATA, "lone", clusters="psu").standard_error_ > 0.9


def test_a_slope_that_one_cluster_decides_leaves_no_aic():
    with pytest.warns(sk.UndefinedResultWarning, match="One row or cluster decides"):
        model = sk.WaldInterval(statistic=sk.GLM("x + lone")).fit(DATA, "time", clusters="psu")
    assert model.fit_statistics().isna().tolist() == [True, True, False]
