"""The column ``reliable``, and the reasons that a publication table gives."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcalib as sk
from skcalib._support.messages import silenced
from tests.checks import assert_allclose
from tests.schools import CLUSTER, load

TOTAL = sk.WaldInterval(statistic="total")


@pytest.mark.parametrize(
    ("hits", "n", "n_clusters", "reliable"),
    [
        (60, 120, 120, True),
        (1, 29, 29, False),  # Fewer than 30 rows.
        (20, 40, 40, False),  # The interval, 0.34 to 0.66, is over 0.30 long.
        (5, 100, 100, False),  # 0.016 to 0.113 is 193% of the share.
        (95, 100, 100, True),  # Only its complement is that imprecise.
        (2, 400, 400, True),  # 0.001 to 0.018 is under 0.05 long.
        (0, 400, 400, False),  # No event.
        (200, 400, 8, False),  # Seven degrees of freedom.
        (200, 400, 10, True),
    ],
)
def test_the_nchs_standards(hits, n, n_clusters, reliable):
    data = pd.DataFrame({"y": np.arange(n) < hits, "unit": np.arange(n) % n_clusters})
    data.loc[:1, "unit"] = data["unit"][2] if n_clusters < n else [0, 1]
    assert sk.tabulate(data, "y", clusters="unit", alpha=0.3)["reliable"].item() is reliable


def test_the_rule_for_other_results():
    noise = np.tile([-1.0, 1.0], 10)
    data = pd.DataFrame({"near": noise + 0.5, "far": noise + 5})
    assert sk.tabulate(data, ["near", "far"])["reliable"].tolist() == [False, True]
    assert not sk.tabulate(data[:8], "far")["reliable"].item()


def test_the_least_effective_size_is_judged_before_the_allowance_for_df():
    data = pd.DataFrame({"c": np.arange(40) // 4, "y": ~np.isin(np.arange(40), [4, 8, 24, 25, 36])})
    assert sk.tabulate(data, "y", clusters="c")["reliable"].item()  # It is 35, and 28 after it.


def test_the_effective_size_and_not_n_must_reach_30():
    # The interval is under 0.30 long in both, and n is 100.
    data = pd.DataFrame({"y": np.arange(100) >= 3, "w": 1.0})
    for heavy, size in [(3.5, 32), (4.0, 29)]:
        data.loc[:2, "w"] = heavy
        cell = sk.publication_table(data, "y", sample_weight="w").cells.iloc[0]
        share, error = cell["estimate"], cell["standard_error"]
        assert_allclose(share * (1 - share) / error**2, size, atol=0.9)
        assert cell["reason"] == (None if size > 30 else "the effective sample size is below 30")


def nchs_count_passes(weights, count, error):
    effective = weights.sum() ** 2 / (weights**2).sum()
    half = stats.t.ppf(0.975, effective - 1) * error / count
    low, high = np.exp(np.log(count) - half), np.exp(np.log(count) + half)
    return effective >= 10, (high - low) / count <= 1.6


def test_counts_follow_the_standard_for_counts():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"unit": np.arange(1500) // 15, "w": rng.lognormal(3, 0.5, 1500)})
    # Sixty categories of 25 rows on average, each in a few neighbouring clusters.
    reach = rng.choice([1, 12], 100)[data["unit"]]
    data["y"] = pd.Categorical((data["unit"] * 0.6 + rng.random(1500) * reach).astype(int) % 60)
    table = sk.tabulate(data, "y", estimator=TOTAL, clusters="unit", sample_weight="w")
    rules = [
        nchs_count_passes(data["w"][data["y"] == row.category], row.estimate, row.standard_error)
        for row in table.itertuples()
    ]
    assert {(True, True), (True, False), (False, False)} <= set(rules)
    assert table["reliable"].tolist() == [all(both) for both in rules]


@pytest.mark.parametrize(("cases", "reliable"), [(1, False), (9, False), (10, True)])
@pytest.mark.parametrize("dtype", [bool, int, float])
def test_a_count_needs_ten_cases_whatever_its_type(cases, reliable, dtype):
    data = pd.DataFrame({"y": (np.arange(8000) < cases).astype(dtype), "w": 1000.1})
    assert sk.tabulate(data, "y", estimator=TOTAL, sample_weight="w")["reliable"].item() is reliable


def test_a_count_of_few_effective_cases_fails_though_its_share_passes():
    data = pd.DataFrame({"y": np.arange(8000) < 16, "w": [15_000] + [250] * 15 + [1000] * 7984})
    table = sk.publication_table(data, "y", statistics=["count", "proportion"], sample_weight="w")
    assert table.cells["reliable"][:2].tolist() == [False, True]
    assert table.cells["n_cases"][:2].tolist() == [16, 16]
    assert table.cells["reason"][0] == "the effective number of cases is below 10"


@pytest.mark.parametrize(
    ("hits", "n", "reliable"), [(9, 12, False), (6, 600, True), (0, 90, False), (90, 90, False)]
)
def test_a_share_is_judged_by_its_values(hits, n, reliable):
    flag = np.arange(n) < hits
    data = pd.DataFrame({"flag": flag, "code": flag * 1, "amount": flag * 1.0, "w": 0.1})
    data["w"] += np.arange(n) % 7 / 97  # So that a share of 1 is not exactly 1.
    with silenced(sk.VarianceWarning):
        table = sk.tabulate(data, ["flag", "code", "amount"], sample_weight="w")
    assert table["reliable"].tolist() == [reliable] * 3


@pytest.mark.parametrize("statistic", ["mean", "total", "median"])
def test_no_verdict_depends_on_the_interval_or_the_other_items(statistic):
    data = load("cluster").assign(gappy=lambda d: d["ell"].where(d["dnum"] < 500))
    items = ["emer", "gappy", "meals", "won", "sch.wide"]

    def verdicts(interval, y=items, alpha=0.05):
        with silenced():
            return sk.tabulate(data, y, "stype", interval, alpha, **CLUSTER)["reliable"].tolist()

    expected = verdicts(sk.WaldInterval(statistic=statistic))
    assert set(expected) == {True, False}
    assert verdicts(sk.AutoInterval(statistic=statistic), alpha=0.001) == expected
    assert verdicts(sk.WaldInterval(statistic=statistic, df=1)) == expected
    assert verdicts(sk.WaldInterval(statistic=statistic), "gappy") == expected[4:8]


def test_a_row_without_limits_is_not_reliable(monkeypatch):
    nan = np.full((1, 1), np.nan)
    monkeypatch.setattr("skcalib._intervals.inference.Inference.limits", lambda *_: (nan, nan))
    with pytest.warns(sk.UndefinedResultWarning):
        assert not sk.tabulate(load(), "won", estimator=sk.WaldInterval())["reliable"].item()


def test_shares_are_judged_on_korn_and_graubards_interval():
    rng = np.random.default_rng(0)
    unit, level = np.arange(24_000) % 10, np.arange(24_000) // 200
    chance = (rng.uniform(0.02, 0.4, 120)[:, None] * rng.uniform(0.3, 1.7, (120, 10)))[level, unit]
    data = pd.DataFrame({"y": rng.random(24_000) < chance, "unit": unit, "level": level})
    nchs = (
        sk.ProportionInterval(method="nchs").fit(data, "y", by="level", clusters="unit").summary()
    )
    share, length = nchs["estimate"], nchs["high"] - nchs["low"]
    is_large = share * (1 - share) / nchs["standard_error"] ** 2 >= 30
    passes = is_large & ((length <= 0.05) | ((length < 0.3) & (length <= 1.3 * share)))
    assert 20 < passes.sum() < 100
    table = sk.tabulate(data, "y", "level", sk.WaldInterval(), clusters="unit")
    assert table["reliable"][1:].tolist() == passes.tolist()


def test_imputations_that_disagree_make_a_mean_unreliable():
    noise = np.tile([-1.0, 1.0], 20)
    close, apart = (
        [pd.DataFrame({"y": noise + mean}) for mean in pair] for pair in [(4.4, 4.5), (4, 5)]
    )
    assert sk.tabulate(close, "y")["reliable"].item()
    assert not sk.tabulate(apart, "y")["reliable"].item()


def test_two_imputations_that_disagree_make_a_count_unreliable():
    files = [pd.DataFrame({"case": np.arange(2000) < cases, "w": 10.0}) for cases in (90, 130)]
    wald = sk.WaldInterval(statistic="count")
    assert sk.tabulate(files[0], "case", estimator=wald, sample_weight="w")["reliable"].all()
    table = sk.tabulate(files, "case", estimator=sk.MultipleImputation(wald), sample_weight="w")
    assert not table["reliable"].item()
