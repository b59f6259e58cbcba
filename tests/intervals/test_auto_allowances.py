"""Parts of `AutoInterval`'s rule, against their formulas and against simpler fits."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from skcalib._intervals.auto.curved import _angle
from skcalib._intervals.auto.giants import _Line
from tests.checks import assert_allclose
from tests.schools import CLUSTER, STRATIFIED, chain, load, numbers


def test_estimated_targets_dilute_the_shape_as_a_known_normal_error_does():
    exact, estimated = (
        chain(
            sk.LinearCalibrator({"api99": 3914069}, target_covariance=error),
            sk.AutoInterval(statistic="total"),
        )
        .fit(load(), "enroll", **STRATIFIED)
        .steps_[-1][1]
        for error in (None, pd.Series({"api99": 1e10}))
    )
    share = (exact.standard_error_ / estimated.standard_error_) ** 2
    assert 0.2 < share < 0.8
    assert estimated.df_ == pytest.approx(exact.df_ / share**2)
    assert estimated.skewness_ == pytest.approx(exact.skewness_ * share**1.5)
    assert estimated.inflation_**2 - 1 == pytest.approx((exact.inflation_**2 - 1) * share)


@np.errstate(all="ignore")  # As in a fit: the rows outside the domain are an empty group.
def test_the_frames_line_is_weighted_least_squares_with_capped_leverage():
    x, y = np.array([1.0, 1.2, 1.1, 1.3, 40]), np.array([2.0, 3, 1, 4, 50])
    root = 1 / np.sqrt(x + 0.5)
    matrix = np.column_stack([root, root * x])
    hat = matrix @ np.linalg.pinv(matrix)
    residuals = y - hat @ (root * y) / root
    assert hat.diagonal().max() > 0.99
    variance = (residuals**2 / (1 - np.minimum(hat.diagonal(), 0.9))).sum() / (x + 0.5).sum()
    slope = np.polyfit(x, y, 1, w=root)[0]
    assert_allclose(_Line(x, np.zeros(5, int), 1, 0.5).fit(y), [[slope], [np.sqrt(variance)]])


def test_a_mean_standardised_over_one_class_has_the_plain_means_limits():
    data, keywords = load("cluster").assign(everyone="all"), {"by": "awards", **CLUSTER}
    adjusted = sk.AutoInterval(statistic=sk.Standardized("everyone", {"all": 1}))
    plain = sk.AutoInterval().fit(data, "enroll", **keywords)
    assert (plain.inflation_ > 1.01).all()
    assert_allclose(numbers(adjusted.fit(data, "enroll", **keywords)), numbers(plain))


def test_gradients_are_compared_in_units_of_each_results_interval():
    room = np.array([[10.0, -3], [12, 1]])  # The widths are 2 and 4.
    assert _angle(np.array([2.0, 1]), np.array([2.0, -1]), room) == pytest.approx(np.sqrt(2))


def test_the_units_of_a_frames_sizes_do_not_matter():
    found = []
    for unit in (1, 1e-5):
        frame, data = (
            load(kind).eval(f"size = `api.stu` * {unit}") for kind in ("population", "simple")
        )
        model = sk.AutoInterval(statistic="total", population=frame, size="size")
        found.append(model.fit(data[:30], "ell", population_size=6194).confidence_interval())
    assert_allclose(*found)
