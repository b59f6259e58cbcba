from itertools import product

import numpy as np
import pytest
from scipy.stats import t

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import DESIGNS, MIXED, STRATIFIED, chain, load


def test_against_every_possible_resample():
    y, f = np.array([1.0, 2, 4, 7, 12, 30]), 6 / 20
    draws = np.array(list(product(y, repeat=5)))
    # Rao and Wu's rescaled values, whose plain mean and standard error are the replicate's.
    rescaled = y.mean() + np.sqrt(1 - f) * (draws - y.mean())
    with np.errstate(divide="ignore"):
        pivots = (rescaled.mean(axis=1) - y.mean()) / (rescaled.std(axis=1, ddof=1) / np.sqrt(5))
    model = sk.BootstrapTInterval(50_000, random_state=0).fit(None, y, population_size=20)
    low, high = (model.estimate_ - np.array(model.confidence_interval(0.2))) / model.standard_error_
    for point, share in ((high, 0.1), (low, 0.9)):
        assert (
            np.mean(pivots < point - 1e-9) - 0.005
            <= share
            <= np.mean(pivots <= point + 1e-9) + 0.005
        )


@pytest.mark.parametrize("design", ["stratified", "stratified_clusters"])
@pytest.mark.parametrize("statistic", ["mean", "total", "ratio"])
def test_replicates_in_bulk_equal_replicates_refitted(design, statistic):
    keywords = DESIGNS[design] | {
        "by": "awards",
        "denominator": "api99" if statistic == "ratio" else None,
    }
    interval = sk.BootstrapTInterval(99, random_state=0, statistic=statistic)
    bulk, refitted = (
        chain(step, interval).fit(load(), "enroll", **keywords).confidence_interval()
        for step in (None, sk.WeightTrimmer(upper=1e9))
    )
    assert_allclose(bulk, refitted)


def test_calibration_is_refitted():
    model = chain(sk.LinearCalibrator(MIXED), sk.BootstrapTInterval(399, random_state=0))
    low, high = model.fit(load(), "api00", **STRATIFIED).confidence_interval()
    assert (high - low) / (2 * t.ppf(0.975, 197) * model.standard_error_) == pytest.approx(
        1, abs=0.15
    )
    assert_allclose(model.fit(load(), "api99", **STRATIFIED).confidence_interval(), 3914069 / 6194)


def test_too_few_replicates_for_the_tail():
    with pytest.warns(sk.UnboundedIntervalWarning):
        limits = sk.BootstrapTInterval(19).fit(load(), "api00").confidence_interval()
    assert limits == (-np.inf, np.inf)


def test_resamples_of_tied_values_have_infinite_pivots_whatever_the_rounding():
    for unit in (1.0, 0.1, 1 / 3):
        y = unit * np.array([1, 1, 1, 1, 1, 8])
        model = sk.BootstrapTInterval(999, random_state=0).fit(None, y)
        with pytest.warns(sk.UnboundedIntervalWarning):
            low, high = model.confidence_interval()
        assert low < y.mean()
        assert high == np.inf
