"""Which rows a result is about."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, calibrator, chain, load, numbers
from tests.statistics.test_custom import SHARE

STANDARDIZED = sk.Standardized("stype", {"E": 5, "H": 3, "M": 2})
NAMED = ["mean", "total", "ratio", "median", "variance", "gini", "quintile_share_ratio"]


@pytest.mark.parametrize("outside", [np.inf, -np.inf, -1e30, np.nan])
@pytest.mark.parametrize("statistic", [*NAMED, STANDARDIZED, sk.PovertyRate(line=400)], ids=str)
def test_values_outside_the_domain_do_not_matter(statistic, outside):
    data = load().astype({"enroll": float, "api00": float})
    keywords = {"domain": "won", "denominator": "api00" if statistic == "ratio" else None}
    model = chain(calibrator("raking"), sk.AutoInterval(statistic=statistic))
    expected = numbers(model.fit(data, "enroll", **keywords, **STRATIFIED))
    data.loc[~data["won"], ["enroll", "api00"]] = outside
    assert_allclose(numbers(model.fit(data, "enroll", **keywords, **STRATIFIED)), expected)


def test_an_infinite_value_is_refused_where_it_matters():
    y = np.array([1, 0, 1, np.inf, 0])
    assert sk.WaldInterval(statistic="proportion").fit(None, y, domain=y < 2).estimate_ == 0.5
    with pytest.raises(ValueError, match=r"infinite value.*row 3"):
        sk.WaldInterval(missing="omit").fit(None, y, domain=y > 0)
    with pytest.raises(ValueError, match=r"infinite value.*row 3"):
        sk.WaldInterval(statistic=sk.PovertyRate()).fit(None, y, domain=y < 2)


@pytest.mark.parametrize(
    "statistic",
    [STANDARDIZED, sk.PovertyRate(), "quintile_share_ratio", SHARE],
    ids=["standardized", "poverty", "quintiles", "custom"],
)
def test_columns_that_share_no_row_are_fitted_apart(statistic):
    data = load()
    is_even = np.arange(len(data)) % 2 == 0
    data = data.assign(a=data["enroll"].where(is_even), b=data["api.stu"].where(~is_even))
    model = sk.WaldInterval(statistic=statistic, missing="omit_each")
    found = numbers(model.fit(data, ["a", "b"], by="won", **STRATIFIED))
    for column, name in enumerate("ab"):
        expected = numbers(model.fit(data, name, by="won", **STRATIFIED))
        assert_allclose(np.array(found)[..., column], expected)


def test_the_size_of_the_whole_population_has_no_design_effect():
    summary = sk.WaldInterval(statistic="count").fit(load(), sample_weight="pw").summary()
    assert summary["design_effect"].isna().all()


def test_amounts_with_a_currency_or_unit_are_not_counted_by_level_in_silence():
    total, weights = sk.WaldInterval(statistic="total"), np.full(120, 2.0)
    with pytest.raises(ValueError, match=r"seems to be numeric.*remove 'kr'"):
        total.fit(None, pd.Series([f"{k} kr" for k in range(120)]), sample_weight=weights)
    with pytest.warns(sk.LabelWarning, match="one unit"):
        total.fit(None, pd.Series([f"{k}.5 kg" for k in range(120)]), sample_weight=weights)
