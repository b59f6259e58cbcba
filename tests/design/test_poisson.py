"""Poisson sampling: every unit is drawn independently, so the sample size is random."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import MIXED, chain, load, numbers, stored

SCHOOLS = load().assign(p=lambda data: np.minimum(data["enroll"] / 2000, 1))
POISSON = {"inclusion_probability": "p", "joint_probabilities": "independent"}


def total(*args, variance="taylor", **keywords):
    return sk.WaldInterval(statistic="total", variance=variance).fit(*args, **POISSON | keywords)


@pytest.mark.parametrize("row", list(stored("poisson.csv").itertuples()))
def test_agrees_with_r(row):
    model = sk.WaldInterval(statistic=row.statistic).fit(
        SCHOOLS,
        "api00",
        domain=None if row.domain == "all" else SCHOOLS["stype"] == row.domain,
        denominator="api.stu" if row.statistic == "ratio" else None,
        **POISSON,
    )
    assert_allclose([model.estimate_, model.standard_error_], [row.estimate, row.error])


@pytest.mark.filterwarnings("ignore::skcalib.UndefinedResultWarning")
def test_the_variance_is_unbiased_over_every_sample():
    """Four clusters are drawn or not. A fifth is certain. The first loses one of its rows."""
    chances = np.array([0.7, 0.2, 0.5, 0.4, 1])
    rows = pd.DataFrame({"c": [0, 0, 0, 1, 2, 3, 3, 4], "y": [3.0, 9, 5, 2, 7, 4, 19, 80]})
    rows = rows.assign(p=chances[rows["c"]], size=rows.groupby("c")["c"].transform("size"))
    results = []
    for *drawn, dropped in product(*[[False, True]] * 4, range(3)):
        is_drawn = np.array([*drawn, True])
        data = rows[is_drawn[rows["c"]] & (rows.index != dropped)].reset_index()
        model = total(data, "y", clusters=["c", "index"], population_size=[None, "size"])
        odds = np.where(is_drawn, chances, 1 - chances).prod() / 3
        results.append((odds, model.estimate_, model._results().analysis.variance.item()))
    odds, estimates, variances = np.transpose(results)
    assert_allclose(odds @ estimates, rows["y"].sum())
    assert_allclose(odds @ variances, odds @ (estimates - rows["y"].sum()) ** 2)


def test_equal_chances_still_leave_the_size_random():
    model = total(None, np.ones(10), inclusion_probability=np.full(10, 0.2))
    assert_allclose([model.standard_error_**2, model.df_], [10 * 0.8 / 0.2**2, 9])


def test_strata_change_nothing_even_with_one_unit():
    expected = numbers(total(SCHOOLS, "api00"))
    assert_allclose(numbers(total(SCHOOLS, "api00", strata=np.arange(200) // 199)), expected)


@pytest.mark.parametrize("by", [None, "stype", "band"])
def test_after_calibration_it_is_the_variance_of_the_residuals(by):
    interval = sk.WaldInterval(statistic="total")
    model = chain(sk.LinearCalibrator(MIXED), interval).fit(SCHOOLS, "api00", by=by, **POISSON)
    x = np.column_stack([pd.get_dummies(SCHOOLS["stype"]), SCHOOLS["api99"]]).astype(float)
    inside = pd.get_dummies(SCHOOLS[by]).to_numpy() if by else 1
    y, p = SCHOOLS[["api00"]].to_numpy() * inside, SCHOOLS["p"].to_numpy()
    residuals = y - x @ np.linalg.solve(x.T / p @ x, x.T / p @ y)
    scores = np.asarray(model.weights_)[:, None] * residuals
    assert_allclose(model.covariance(), scores.T * (1 - p) @ scores, rtol=1e-6)


SUBSAMPLED = SCHOOLS.assign(
    c=np.maximum(np.arange(200), 9) // 2, p=np.where(np.arange(200) < 10, 1, 0.3), w=40.0
).assign(api00=lambda data: data["api00"] * np.where(data["snum"] % 2, 1, 1 + 9 * (data.p == 1)))


@pytest.mark.filterwarnings("ignore:Replicates of the first stage")
@pytest.mark.parametrize(
    ("variance", "rtol"), [(sk.Jackknife(), 1e-9), (sk.Bootstrap(2000, random_state=0), 0.05)]
)
def test_replicates_give_a_total_the_same_variance(variance, rtol):
    expected = total(SCHOOLS, "api00", by="stype").standard_error_
    found = total(SCHOOLS, "api00", by="stype", variance=variance).standard_error_
    assert_allclose(found, expected, rtol)
    # A certain cluster that was subsampled is a stratum of fixed size.
    certain = SUBSAMPLED["p"] == 1
    scores = 40 * SUBSAMPLED["api00"]
    by_cluster = scores[~certain].groupby(SUBSAMPLED["c"]).sum()
    expected = np.sqrt(0.7 * (by_cluster**2).sum() + 10 * scores[certain].var())
    model = total(SUBSAMPLED, "api00", clusters=["c", "snum"], sample_weight="w", variance=variance)
    assert_allclose(model.standard_error_, expected, rtol)


@pytest.mark.parametrize(
    "model",
    [
        sk.WaldInterval(variance=sk.BalancedRepeated()),
        sk.BootstrapTInterval(),
        sk.RandomGroupInterval(),
        sk.ConditionalDomainInterval(variance="under"),
    ],
)
def test_methods_for_a_fixed_size_refuse(model):
    with pytest.raises(ValueError, match="takes the sample size as fixed"):
        model.fit(SCHOOLS, "api00", **POISSON)


def independent(chances):
    return np.outer(chances, chances) + np.diag(chances - chances**2)


@pytest.mark.parametrize("strata", [None, np.arange(40) // 2])
@pytest.mark.parametrize("digits", [5, 16])
def test_a_matrix_of_independent_draws_points_to_the_option(strata, digits):
    data = SCHOOLS[SCHOOLS["p"] < 1].head(40)
    joint = independent(data["p"].to_numpy()).round(digits)
    with pytest.raises(ValueError, match="pass joint_probabilities='independent'"):
        total(data, "api00", strata=strata, joint_probabilities=joint)


def test_one_stratum_of_independent_draws_is_named():
    chances = np.array([0.1, 0.3, 0.2, 0.4, 0.5, 0.2])
    joint = independent(chances)
    joint[:3, :3] *= np.where(np.eye(3), 1, 0.7)
    keywords = {"inclusion_probability": chances, "joint_probabilities": joint}
    with pytest.raises(ValueError, match="units of stratum 'b' were drawn independently"):
        total(None, np.arange(6), strata=list("aaabbb"), **keywords)


def test_godambes_interval_for_a_total_is_the_normal_one():
    model = sk.EstimatingFunctionInterval(statistic="total").fit(SCHOOLS, "api00", **POISSON)
    normal = sk.WaldInterval(statistic="total", df="normal").fit(SCHOOLS, "api00", **POISSON)
    assert_allclose(model.confidence_interval(), normal.confidence_interval())
