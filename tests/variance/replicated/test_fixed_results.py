"""What the publisher's calibration fixes is a point; what only varies little is not."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose, assert_array_equal
from tests.variance.replicated import files

FAY = sk.SuppliedReplicates("brr", fay=0.5)


def calibrated_file(decimals, n=2000):
    """Post-stratify every replicate to the full sample's regional counts, and round them."""
    rng = np.random.default_rng(0)
    region, unit = rng.integers(5, size=n), rng.integers(60, size=n)
    weight = rng.lognormal(9.8, 0.5, n)
    replicates = pd.DataFrame(weight[:, None] * files.half_samples(60, 0.5)[unit]).add_prefix("r")
    control = pd.Series(weight).groupby(region).transform("sum")
    replicates = (replicates / replicates.groupby(region).transform("sum")).mul(control, axis=0)
    data = replicates.assign(w=weight).round(decimals)
    data = data.assign(region=region.astype(str), unit=unit, y=rng.normal(size=n))
    return data, {"sample_weight": "w", "replicate_weights": list(replicates)}


@pytest.mark.parametrize("decimals", [-1, 0, 2, 5, 12])
@pytest.mark.parametrize("statistic", ["count", "proportion"])
@pytest.mark.parametrize("interval", [sk.WaldInterval, sk.AutoInterval])
def test_controls_are_points_however_the_weights_were_rounded(interval, statistic, decimals):
    data, design = calibrated_file(decimals)
    model = interval(statistic=statistic, variance=FAY).fit(data, "region", **design)
    assert_array_equal(model.standard_error_, 0)
    assert_array_equal(model.confidence_interval(), [model.estimate_] * 2)
    assert model._results().analysis.is_fixed.all()


@pytest.mark.parametrize("method", ["logit", "nchs"])
def test_a_control_share_is_a_point_for_proportion_intervals_too(method):
    data, design = calibrated_file(0)
    model = sk.ProportionInterval(method=method, variance=FAY).fit(data, "region", **design)
    assert_array_equal(model.confidence_interval(), [model.estimate_] * 2)


def test_a_sum_of_free_results_that_is_a_control_is_a_point():
    data, design = calibrated_file(-1)
    data["cell"] = data["region"] + np.where(data["y"] > 0, "+", "-")
    model = sk.WaldInterval(statistic="count", variance=FAY).fit(data, "cell", **design)
    assert (model.standard_error_ > 1e4).all()
    assert not model._results().analysis.is_fixed.any()
    assert model.contrast({"0+": 1, "0-": 1})["standard_error"] == 0


def test_a_share_with_no_cases_is_not_fixed():
    data, design = calibrated_file(0)
    model = sk.WaldInterval(variance=FAY).fit(data, data["y"] > 99, **design)
    assert model.standard_error_ == 0
    assert not model._results().analysis.is_fixed.any()


def test_a_mean_within_one_unit_has_no_standard_error_though_rounding_moves_it():
    rng = np.random.default_rng(0)
    full, replicates = files.published(
        files.half_samples(40, 0.5), rng, rows=20, rounded=True, weights=(500, 2000)
    )
    with pytest.warns(sk.UndefinedResultWarning):
        model = sk.WaldInterval(variance=FAY).fit(
            None,
            rng.normal(size=800),
            by=np.arange(800) < 20,
            sample_weight=full,
            replicate_weights=replicates,
        )
    assert_array_equal(np.isnan(model.standard_error_), [False, True])


@pytest.mark.parametrize(("weight", "deviation"), [(10, 0.01), (1234, 1e-4)])
def test_round_weights_that_were_not_rounded_keep_a_small_standard_error(weight, deviation):
    y = np.random.default_rng(0).normal(1, deviation, 40)
    replicates = weight * files.half_samples(40)
    model = sk.WaldInterval(statistic="total", variance=sk.SuppliedReplicates("brr"))
    model.fit(None, y, sample_weight=np.full(40, weight), replicate_weights=replicates)
    assert_allclose(model.standard_error_, weight * np.linalg.norm(y[::2] - y[1::2]))


@pytest.mark.parametrize("interval", [sk.WaldInterval, sk.AutoInterval])
def test_a_coefficient_that_rests_on_one_hidden_cluster_has_no_standard_error(interval):
    data, design = calibrated_file(2)
    data["alone"] = data["unit"] == 7
    model = interval(statistic=sk.GLM("region + alone"), variance=FAY)
    with pytest.warns(sk.UndefinedResultWarning, match="One row or cluster decides"):
        model.fit(data, "y", **design)
    assert_array_equal(np.isnan(model.standard_error_), [False] * 5 + [True])


def test_round_weights_in_the_first_row_do_not_show_that_the_file_was_rounded():
    data, design = calibrated_file(12)
    columns = [design["sample_weight"], *design["replicate_weights"]]
    data[columns] /= 100
    data.loc[0, columns] = 200.0  # A unit that was taken for certain.
    data = data[:900]
    y = (data["region"] == "0") + 0.0
    for column in design["replicate_weights"]:  # The share is almost held fixed, but not quite.
        shares = (data[column] @ y / data[column].sum(), data["w"] @ y / data["w"].sum())
        odds = [share / (1 - share) for share in shares]
        data.loc[data.index[1:], column] *= np.where(y[1:], (odds[1] / odds[0]) ** 0.99, 1)
    model = sk.WaldInterval(variance=FAY).fit(data, y, **design)
    replicates = data[design["replicate_weights"]]
    moves = y @ replicates / replicates.sum() - model.estimate_
    assert_allclose(model.standard_error_, 2 * np.sqrt(np.mean(moves**2)))
