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


def test_only_the_margin_of_a_level_in_one_cluster_lacks_a_standard_error():
    data = DATA.assign(kind=np.where(DATA["lone"], "rare", np.where(DATA.index % 2, "a", "b")))
    model = sk.WaldInterval(statistic=sk.Margins(sk.GLM("x + kind"), "kind"))
    with pytest.warns(sk.UndefinedResultWarning, match="rare"):
        model.fit(data, "time", clusters="psu", sample_weight=1.0 + data.index % 5 * 40)
    assert np.isnan(model.standard_error_).tolist() == [False, False, True]


def test_a_margin_that_draws_on_a_level_in_one_cluster_for_few_rows_keeps_its_error():
    data = DATA.assign(kind=np.where(DATA.index % 2, "a", "b"))
    model = sk.WaldInterval(statistic=sk.Margins(sk.GLM("kind + lone"), "kind"))
    model.fit(data, "time", clusters="psu", sample_weight=np.where(data["lone"], 1.0, 20))
    assert (model.standard_error_ > 0).all()
    with pytest.warns(sk.UndefinedResultWarning):
        model.fit(data, "time", clusters="psu", sample_weight=np.where(data["lone"], 500.0, 1))
    assert np.isnan(model.standard_error_).all()
