"""Tests on tables and of ranks, against the values that significance.R stores."""

import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import DESIGNS, MARGINS, load, stored

STORED = stored("significance.csv").set_index(["case", "test"])
STATED = {"high": 0.45, "low": 0.3, "middle": 0.25}
TESTS = {
    "first_order": (sk.independence_test, "poverty", "awards", "first_order"),
    "fit": (sk.goodness_of_fit_test, "poverty", STATED),
    "tied_ranks": (sk.rank_test, "band", "stype"),
    "wilcoxon": (sk.rank_test, "untied", "awards"),
    "kruskal_wallis": (sk.rank_test, "untied", "stype"),
}


@pytest.mark.parametrize(("case", "test"), STORED.index)
def test_against_r(case, test):
    kind = case if case in DESIGNS else "cluster"
    data, keywords = load(kind), DESIGNS[kind]
    data["poverty"] = pd.cut(data["meals"], [-1, 30, 55, 100], labels=["low", "middle", "high"])
    data["untied"] = data["api00"] + data["snum"] / 10_000
    if case == "raked":
        keywords = {"design": sk.RakingCalibrator(MARGINS).fit(data, **keywords)}
    if case == "jackknife":
        keywords = {"variance": sk.Jackknife(), **keywords}
    function, *arguments = TESTS[test]
    assert_allclose(function(data, *arguments, **keywords), STORED.loc[case, test], rtol=1e-6)
