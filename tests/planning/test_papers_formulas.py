from itertools import product
from math import gamma, sqrt
from statistics import NormalDist, fmean, pstdev, variance

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm, t

from skcalib import planning
from tests.checks import assert_allclose

Y = np.random.default_rng(0).normal(size=24).tolist()


def test_the_five_estimates_of_sigma():
    def c2(m):
        return sqrt(2 / m) * gamma(m / 2) / gamma((m - 1) / 2)

    groups = [Y[i : i + 4] for i in range(0, 24, 4)]
    d2 = quad(lambda x: 1 - norm.cdf(x) ** 4 - norm.sf(x) ** 4, -np.inf, np.inf)[0]
    u1, u2 = (NormalDist().inv_cdf(fmean(y < gauge for y in Y)) for gauge in (-0.5, 0.7))
    expected = {
        "subsample": pstdev(Y[:4]) / c2(4),
        "group_means": sqrt(4) * pstdev(map(fmean, groups)) / c2(6),
        "range": fmean(max(g) - min(g) for g in groups) / d2,
    }
    for method, value in expected.items():
        assert planning.estimate_sigma(Y, method, size=4) == pytest.approx(value)
    assert planning.estimate_sigma(Y) == pytest.approx(pstdev(Y))
    assert planning.estimate_sigma(Y, "gauge", limits=(-0.5, 0.7)) == pytest.approx(1.2 / (u2 - u1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "range"}, "needs size"),
        ({"method": "range", "size": 5}, "does not fit"),
        ({"size": 4}, "takes no size"),
        ({"method": "gauge", "limits": (-9, 0)}, "below, between and above"),
    ],
)
def test_sigma_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        planning.estimate_sigma(Y, **options)


def test_11_to_13_by_enumeration():
    """The printed (11) and (12) would give three times these variances."""
    laws = np.array([[0, 1, 5], [2, 4, 4.5]])
    draws = np.array(list(product(*[laws[0]] * 3, *[laws[1]] * 3))).reshape(-1, 2, 3)
    within, across = (
        draws.var(axis=2, ddof=1).sum(axis=1) / 3,
        draws.sum(axis=1).var(axis=1, ddof=1) / 3,
    )
    mu2 = laws.var(axis=1)
    kurtosis = ((laws.T - laws.mean(axis=1)) ** 4).mean(axis=0) / mu2**2 - 3
    for pooling, estimates in (("within", within), ("across", across)):
        value = planning.variance_of_variance(mu2, 3, kurtosis=kurtosis, pooling=pooling)
        assert value == pytest.approx(estimates.var())
    assert planning.efficiency_loss(mu2, 3, kurtosis=kurtosis) == pytest.approx(
        across.var() / within.var() - 1
    )
    assert planning.efficiency_loss([1, 2, 3], 7) == pytest.approx(6**2 / 14 - 1)  # (14)


def test_table_1_and_its_inverse():
    ratios = [planning.expected_length_ratio(n) for n in (2, 3, 4, 10, 25)]
    assert_allclose(ratios, [5.172, 1.946, 1.496, 1.123, 1.042], atol=0.001)
    assert [planning.subsamples_needed(bound) for bound in (6, 1.5, 1.49, 1.124)] == [2, 4, 5, 10]


def test_length_laws_against_simulation():
    draws = np.random.default_rng(0).normal(size=(40_000, 100))
    partial = 2 * t.ppf(0.975, 9) * draws[:, :10].std(axis=1, ddof=1) / 10
    whole = 2 * norm.ppf(0.975) * draws.std(axis=1, ddof=1) / 10
    assert planning.length_distribution(10, 100).cdf(0.5) == pytest.approx(
        np.mean(partial < 0.5), abs=0.007
    )
    assert planning.length_ratio_distribution(1.2, 10, 100) == pytest.approx(
        np.mean(partial / whole < 1.2), abs=0.007
    )


@pytest.mark.parametrize("first", [None, 20], ids=["2.1 and 2.3", "3.9"])
@pytest.mark.parametrize("constraints", [0, 1, 2])
def test_moment_calibration_variance(first, constraints):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"h": np.repeat([0, 1], [40, 60]), "x": rng.gamma(2, size=100)})
    data["y"] = data["x"] ** 2 + rng.normal(size=100)
    expected = 0
    for _, part in data.groupby("h"):
        size, dy, dx = len(part), part["y"] - fmean(part["y"]), part["x"] - fmean(part["x"])
        mu = {(r, s): sum(dy**r * dx**s) / (size - 1) for r, s in product(range(3), range(5))}
        lam = {(r, s): mu[r, s] / (mu[2, 0] ** (r / 2) * mu[0, 2] ** (s / 2)) for r, s in mu}
        gains = [
            lam[1, 1] ** 2,
            (lam[1, 1] * lam[0, 3] - lam[1, 2]) ** 2 / (lam[0, 4] - 1 - lam[0, 3] ** 2),
        ]
        m = first or size
        factor = 1 / m - 1 / size + (1 / 8 - 1 / m) * (1 - sum(gains[:constraints]))
        expected += (size / 100) ** 2 * factor * variance(part["y"])
    options = {"strata": "h", "n": 8, "first_phase_n": first, "n_constraints": constraints}
    assert planning.moment_calibration_variance(data, "y", "x", **options) == pytest.approx(
        expected
    )
