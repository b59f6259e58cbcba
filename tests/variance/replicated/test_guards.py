"""Supplied weights of another kind are caught, however they were treated; honest ones pass."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.variance.replicated import files

TREATMENTS = [{}, {"rounded": True}, {"raked": True}, {"raked": True, "rounded": True}]
treated = pytest.mark.parametrize("treatment", TREATMENTS, ids=lambda t: "-".join(t) or "plain")


def fit(full, replicates, kind, **options):
    y = np.random.default_rng(1).normal(size=len(full))
    model = sk.WaldInterval(variance=sk.SuppliedReplicates(kind, **options))
    return model.fit(None, y, sample_weight=full, replicate_weights=replicates)


def kinds(n_units, rng):
    """Yield factors, their settings, and the factor on each square from the kind's definition."""
    count = 2 ** (n_units // 2).bit_length()
    yield files.successive_differences(n_units), "acs", {}, 4 / 80
    yield files.half_samples(n_units), "brr", {}, 1 / count
    yield files.half_samples(n_units, 0.3), "brr", {"fay": 0.3}, 1 / count / 0.49
    yield files.jackknife(n_units), "jackknife", {}, 1 - 1 / n_units
    yield files.jackknife(n_units, 2), "jackknife", {"scales": 0.5}, 0.5
    yield files.bootstrap(n_units, rng), "bootstrap", {}, 1 / 99
    yield files.bootstrap(n_units, rng, fraction=0.6), "bootstrap", {}, 1 / 99
    yield files.bootstrap(n_units, rng, averaged=25), "bootstrap", {"averaged": 25}, 25 / 99


@treated
@pytest.mark.parametrize(
    ("n_units", "shape"),
    [(8, {"rows": 30, "uneven": 1.0}), (30, {"rows": 1}), (120, {"rows": 4, "weights": (1, 6)})],
    ids=["few large clusters", "small sample", "small weights"],
)
def test_honest_files_pass_in_silence(n_units, shape, treatment):
    rng = np.random.default_rng(0)
    for factors, kind, options, scale in kinds(n_units, rng):
        full, replicates = files.published(factors, rng, **shape, **treatment)
        y = np.random.default_rng(1).normal(size=len(full))
        squares = (y @ replicates / replicates.sum(axis=0) - y @ full / full.sum()) ** 2
        found = fit(full, replicates, kind, **options).standard_error_
        assert_allclose(found**2, scale * squares.sum())


def test_noisy_successive_differences_with_negative_weights_pass():
    rng = np.random.default_rng(0)
    factors = files.successive_differences(900) + rng.normal(0, 0.25, (900, 80))
    full, replicates = files.published(factors, rng, rows=1, rounded=True)
    assert (replicates < 0).mean() > 0.01
    assert fit(full, replicates, "acs").df_ == 79


@treated
@pytest.mark.parametrize(
    ("factors", "kind", "options", "message"),
    [
        (files.half_samples(60, 0.5), "brr", {}, r"Set fay=.*suggest 0\.[45]"),
        (files.half_samples(60, 0.5), "brr", {"fay": 0.3}, r"suggest 0\.[45]"),
        (files.half_samples(60), "brr", {"fay": 0.5}, "suggest 0.00"),
        (files.jackknife(60, 2), "jackknife", {}, "stratified.*0.5, as each pair has two"),
        (files.jackknife(60, 2)[:, ::2], "jackknife", {}, "stratified.*1, as each pair has one"),
        (files.jackknife(60, 5), "jackknife", {}, r"stratified.*\(n − 1\)/n"),
    ],
)
def test_another_kind_is_refused(factors, kind, options, message, treatment):
    data = files.published(factors, np.random.default_rng(0), rows=10, **treatment)
    with pytest.raises(ValueError, match=message):
        fit(*data, kind, **options)


@treated
def test_weights_that_vary_too_much_or_too_little_warn(treatment):
    rng = np.random.default_rng(0)
    for factors, kind, options, message in [
        (files.bootstrap(90, rng, averaged=25), "bootstrap", {}, r"less.*mean of 2\d bootstraps"),
        (files.bootstrap(90, rng, averaged=3), "bootstrap", {}, "less.*mean of 3 bootstraps"),
        (files.bootstrap(90, rng), "bootstrap", {"averaged": 25}, "more.*mean of 1 bootstrap"),
        (files.half_samples(90, 0.5), "bootstrap", {}, r"less.* 0\.5\d? times"),
        (files.half_samples(90), "acs", {}, "more.* 2 times"),
        (files.jackknife(90), "bootstrap", {}, "less"),
        (files.bootstrap(90, rng), "jackknife", {}, "more"),
    ]:
        data = files.published(factors, rng, **treatment)
        with pytest.warns(sk.VarianceWarning, match=message):
            fit(*data, kind, **options)


def test_a_stray_column_is_named():
    rng = np.random.default_rng(0)
    for factors, kind, options, _ in kinds(60, rng):
        full, replicates = files.published(factors, rng, rows=10, **TREATMENTS[3])
        coded = np.where(np.arange(len(full)) == 7, 9_999_999, replicates[:, 0])
        for stray in (rng.integers(18, 90, len(full)), rng.permutation(full), 0 * full + 1, coded):
            frame = pd.DataFrame(replicates).add_prefix("r").assign(other=stray)
            expect = partial(pytest.raises, ValueError)
            if "scales" in options:
                expect = partial(pytest.warns, sk.VarianceWarning)
            with expect(match="'other'.* is unlike"):
                fit(full, frame, kind, **options)


def test_replicates_of_other_rows_or_multipliers_warn():
    rng = np.random.default_rng(0)
    factors = files.successive_differences(300)
    full, replicates = files.published(factors, rng, rows=1)
    for weights, wrong in [(full, rng.permutation(replicates)), (full / full.mean(), factors)]:
        with pytest.warns(sk.VarianceWarning, match="do not scatter about sample_weight"):
            fit(weights, wrong, "acs")


@pytest.mark.parametrize("statistic", ["mean", "quantile"])
@pytest.mark.parametrize("by", [None, np.arange(200) % 3], ids=["whole", "by"])
def test_bad_values_are_found_in_any_row(statistic, by):
    full, replicates = files.published(files.half_samples(40), np.random.default_rng(0))
    full[9], replicates[9] = 0, 0
    model = sk.WaldInterval(statistic=statistic, variance=sk.SuppliedReplicates("brr"))
    for rows, values, message in [
        (4, np.nan, r"column 3\) has 1 missing value, the first in row 4"),
        (4, np.inf, "infinite"),
        ([4, 196], [1e40, -1e40], "too large"),
        (9, 5.0, "whose sample_weight is 0"),
    ]:
        spoilt = replicates.copy()
        spoilt[rows, 3] = values
        with pytest.raises(ValueError, match=message):
            model.fit(None, np.arange(200.0), by=by, sample_weight=full, replicate_weights=spoilt)


def test_options_that_do_not_apply_are_refused():
    data = files.published(files.half_samples(8), np.random.default_rng(0))
    for kind, options, message in [
        ("brr", {"averaged": 2}, "averaged has no meaning"),
        ("bootstrap", {"averaged": 2, "scales": 1}, "averaged has no meaning"),
        ("bootstrap", {"averaged": 0.5}, "averaged must be a whole number"),
        ("brr", {"df": 0}, "df must be a finite number above 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(*data, kind, **options)


def test_a_stray_column_that_is_mostly_zero_is_named():
    rng = np.random.default_rng(0)
    full, replicates = files.published(files.half_samples(60, 0.5), rng, rows=10)
    subsample = np.where(rng.random(len(full)) < 0.3, rng.uniform(5, 200, len(full)), 0)
    frame = pd.DataFrame(replicates).add_prefix("r")
    for share in (0.5, 1.5):
        other = subsample * share * full.sum() / subsample.sum()
        with pytest.raises(ValueError, match=r"'other'.* is unlike"):
            fit(full, frame.assign(other=other), "brr", fay=0.5)


def test_a_replicate_that_drops_a_large_cluster_may_be_recalibrated_roughly():
    rng = np.random.default_rng(0)
    unit = np.r_[np.zeros(200, int), np.arange(290) % 29 + 1]
    full, y = rng.uniform(5, 200, len(unit)), np.random.default_rng(1).normal(size=len(unit))
    replicates = full[:, None] * files.jackknife(30)[unit]
    replicates[:, 0] *= rng.lognormal(0, 1.2, len(unit))
    replicates *= full.sum() / replicates.sum(axis=0)
    squares = (y @ replicates / full.sum() - y @ full / full.sum()) ** 2
    assert_allclose(
        fit(full, replicates, "jackknife").standard_error_ ** 2, 29 / 30 * squares.sum()
    )
