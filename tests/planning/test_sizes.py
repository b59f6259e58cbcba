from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from skcalib.planning import allocate, sample_size
from tests.checks import assert_allclose, assert_array_equal

SIZES = {"a": 1000, "b": 400, "c": 100}


@pytest.mark.parametrize("seed", range(20))
def test_neyman_is_the_best_of_all_allocations_within_bounds(seed):
    rng = np.random.default_rng(seed)
    sizes, spreads = rng.integers(3, 12, 4), rng.lognormal(0, 1.5, 4).round()
    least, most = rng.integers(1, 4, 4), np.minimum(sizes, rng.integers(3, 12, 4))
    n = rng.integers(least.sum(), most.sum() + 1)
    counts = allocate(
        sizes, n, "neyman", standard_deviations=spreads, min_size=least, max_size=most
    )
    every = np.array(list(product(*map(range, least, most + 1))))
    every = every[every.sum(axis=1) == n]
    assert counts.tolist() in every.tolist()
    need = (sizes * spreads) ** 2
    assert_allclose((1 / counts) @ need, ((1 / every) @ need).min())


def test_each_rule_by_hand():
    spreads, costs = pd.Series({"c": 20, "b": 5, "a": 1}), {"b": 4, "a": 1, "c": 16}
    cost = {"method": "cost", "standard_deviations": spreads, "costs": costs}
    bankier = {"standard_deviations": spreads, "means": {"a": 10, "b": 25, "c": 25}}
    cases = [
        (allocate(SIZES, 99), [66, 26, 7]),
        (allocate(SIZES, 100, min_size=10, max_size={"a": 50, "b": 99, "c": 99}), [50, 40, 10]),
        (allocate(SIZES, 500, "neyman", standard_deviations=spreads), [133, 267, 100]),
        (allocate(SIZES, 50, **cost), [20, 20, 10]),
        (allocate(SIZES, budget=260, **cost), [20, 20, 10]),
        (allocate(SIZES, budget=265, **cost), [21, 21, 10]),
        (allocate(SIZES, budget=1e9, **cost), [1000, 400, 100]),
        (allocate(SIZES, 62, "power"), [32, 20, 10]),
        (allocate(SIZES, 60, "power", power=0), [20, 20, 20]),
        (allocate(SIZES, 70, "power", **bankier), [10, 20, 40]),
    ]
    for counts, expected in cases:
        assert counts == dict(zip(SIZES, expected, strict=True))


@pytest.mark.parametrize(
    "lay_out",
    [
        lambda series: series.swaplevel(),
        lambda series: series.swaplevel().reset_index(),
        lambda series: series.unstack("region"),
        lambda series: pl.DataFrame(series.swaplevel().reset_index().to_dict("list")).fill_nan(
            None
        ),
    ],
)
def test_crossed_strata_are_matched_by_their_columns_names(lay_out):
    index = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["region", "band"])
    sizes = pd.Series([500, 400, 300, 1], index, name="size")
    deviations = lay_out(pd.Series([2, 10, 10, np.nan], index, name="deviation"))
    for given in (sizes, sizes.reset_index()):
        found = allocate(given, 81, "neyman", standard_deviations=deviations)
        assert found == {(1, 1): 10, (1, 2): 40, (2, 1): 30, (2, 2): 1}


def test_only_a_stratum_of_one_needs_no_standard_deviation():
    found = allocate([50, 50, 1], 21, "neyman", standard_deviations=[3, 3, np.nan])
    assert_array_equal(found, [10, 10, 1])
    with pytest.raises(ValueError, match="has 'c', for which standard_deviations has no value"):
        allocate(SIZES, 21, "neyman", standard_deviations={"a": 3, "b": 3, "c": np.nan})


def test_whole_numbers_may_be_floats():
    assert allocate({"a": 1200.0, "b": 800.0}, np.ceil(0.01 * 2000)) == {"a": 12, "b": 8}
    assert sample_size(margin=0.1, share=0.5, population_size=1e2) == 50


def test_tiny_empty_constant_and_tied_strata():
    assert_array_equal(allocate([1, 0, 50], 10), [1, 0, 9])
    assert_array_equal(
        allocate([30, 10, 5], 25, "neyman", standard_deviations=[0, 0, 1]), [15, 5, 5]
    )
    tied = allocate([10] * 1000, 2500, "neyman", standard_deviations=1)
    assert_array_equal(np.bincount(tied), [0, 0, 500, 500])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 5}, "from 6"),
        ({"n": 100, "max_size": 30}, "to 90"),
        ({"n": 50, "min_size": 9, "max_size": 8}, "below min_size"),
        ({"n": 50, "min_size": 2.5}, "whole numbers"),
        ({"n": 50, "method": "neyman"}, "needs standard_deviations"),
        ({"n": 50, "standard_deviations": 1}, "takes no standard_deviations"),
        ({"n": 50, "method": "neyman", "standard_deviations": [1, 2, 3]}, "dict or Series"),
        ({"n": 50, "method": "neyman", "standard_deviations": {"a": 1, "b": 1}}, "has 'c'"),
        ({"n": 50, "method": "neyman", "standard_deviations": -1}, "at least 0"),
        ({"n": 50, "method": "power", "means": 1}, "together"),
        ({"budget": 5, "method": "cost", "standard_deviations": 1, "costs": 1}, "cost 6"),
        ({}, "either n"),
    ],
)
def test_allocate_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        allocate(SIZES, **options)


@pytest.mark.parametrize(
    ("margin", "size", "effect"), list(product([0.02, 0.1], [60, 5000], [1, 2.5]))
)
def test_the_margin_is_met_and_no_smaller_sample_meets_it(margin, size, effect):
    y = np.arange(size) < 0.3 * size
    options = {"margin": margin, "population_size": size, "design_effect": effect}
    n = sample_size(share=0.3, **options)
    assert n == sample_size(standard_deviation=y.std(ddof=1), **options)
    met, missed = (
        1.959964 * np.sqrt(effect * (1 / m - 1 / size) * y.var(ddof=1)) for m in (n, n - 1)
    )
    assert met <= margin < missed


def test_a_shares_size_is_the_least_that_the_hypergeometric_variance_allows():
    for size, margin in product(range(10, 60, 2), [0.15, 0.2, 0.3]):
        n = np.arange(2, size)
        margins = 1.959964 * stats.hypergeom(size, size // 2, n).std() / n
        found = sample_size(margin=margin, share=0.5, population_size=size)
        assert found == n[margins <= margin][0]


def test_power():
    # R: power.prop.test(p1 = 0.5, p2 = 0.75, power = 0.9)$n is 76.7.
    assert sample_size(difference=0.25, share=0.5, power=0.9) == 77
    assert sample_size(difference=-0.25, share=0.75, power=0.9, response_rate=0.5) == 154
    n = sample_size(difference=1, standard_deviation=4, alpha=0.01)
    first, second = np.random.default_rng(0).normal(0, 4, (2, 4000, n)).mean(axis=2)
    assert_allclose(np.mean(1 + second - first > 2.5758 * 4 * np.sqrt(2 / n)), 0.8, atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 0.5}, "either margin"),
        ({"margin": 0.1}, "either standard_deviation"),
        ({"margin": 3, "share": 0.5}, "below 1"),
        ({"margin": 0.1, "share": 0.5, "power": 0.9}, "goes with difference"),
        ({"margin": 0.1, "share": 0.5, "response_rate": 80}, "at most 1"),
        ({"margin": 0.1, "share": 0.5, "alpha": 0.95}, "error rate"),
        ({"difference": 0.6, "share": 0.5}, r"share \+ difference"),
        ({"margin": 0.01, "share": 0.5, "population_size": 100, "response_rate": 0.5}, "census"),
    ],
)
def test_sample_size_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        sample_size(**options)
