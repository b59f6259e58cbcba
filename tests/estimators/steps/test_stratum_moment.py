"""Tracy, Singh and Arnab's equations, transcribed stratum by stratum."""

from statistics import pvariance, variance

import numpy as np
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.literal import KEYWORDS, as_frame, by_stratum, make_strata

pytestmark = pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
SINGLE, DOUBLE = make_strata(), make_strata(m=(20, 30, 25, 60))
Q = [1, 2, 0.5, 1.5]


def solve(strata, known):
    """Minimise (1.4) subject to (1.5) and (1.6) through its Lagrange equations."""
    shares, z = np.array([s.W for s in strata]), np.array([[s.xbar, s.s2x] for s in strata])
    targets = shares @ [[np.mean(known(s)), variance(known(s))] for s in strata]
    system = np.block([[np.diag(1 / (shares * Q)), z], [z.T, np.zeros((2, 2))]])
    omega = np.linalg.solve(system, np.append(1 / np.array(Q), targets))[:4]
    root = np.sqrt(shares * Q)
    return omega, np.linalg.lstsq(z * root[:, None], root * [s.ybar for s in strata])[0]


def squares(s, slopes):  # (2.7)
    return sum(
        (y - s.ybar - slopes[0] * (x - s.xbar) - slopes[1] * ((x - s.xbar) ** 2 - pvariance(s.x)))
        ** 2
        for x, y in zip(s.x, s.y, strict=True)
    )


def fit(strata, constraints=2, **options):
    means = by_stratum(strata, lambda s: s.Xbar)
    variances = by_stratum(strata, lambda s: variance(s.X)) if constraints == 2 else None
    model = sk.StratumMomentCalibrator("x", means, variances, **options)
    return model.fit(as_frame(strata), "y", **KEYWORDS)


def fit_double(strata, **options):
    return sk.StratumMomentCalibrator("x", **options).fit(
        as_frame(strata), "y", **KEYWORDS, phase2="second"
    )


def conditional(s, omega, _):  # (3.8)
    return omega**2 * (1 / s.n - 1 / s.N) * variance(s.y)


def both_phases(s, e2):
    return (1 / s.m - 1 / s.N) * variance(s.y) + (1 / s.n - 1 / s.m) * e2


@pytest.mark.parametrize(
    ("strata", "kind", "part"),
    [
        (SINGLE, "design", lambda s, omega, e2: s.W**2 * (1 - s.n / s.N) / s.n * e2 / (s.n - 3)),
        (
            SINGLE,
            "calibrated",
            lambda s, omega, e2: omega**2 * (1 - s.n / s.N) / s.n * e2 / (s.n - 3),
        ),
        (SINGLE, "conditional", conditional),
        (DOUBLE, "design", lambda s, omega, e2: s.W**2 * both_phases(s, e2 / s.n)),
        (DOUBLE, "calibrated", lambda s, omega, e2: omega**2 * both_phases(s, e2 / (s.n - 1))),
        (DOUBLE, "conditional", conditional),
    ],
    ids=["2.6", "2.8", "3.8 in one phase", "3.12", "3.13", "3.8"],
)
def test_weights_estimate_and_variance(strata, kind, part):
    omega, slopes = solve(strata, lambda s: s.X if strata is SINGLE else s.x1)
    model = (fit if strata is SINGLE else fit_double)(
        strata, variance=kind, q_weights=dict(enumerate(Q))
    )
    assert_allclose(model.stratum_weights_, omega)
    assert_allclose(model.coef_, slopes)
    assert model.estimate_ == pytest.approx(omega @ [s.ybar for s in strata])
    expected = sum(part(s, o, squares(s, slopes)) for s, o in zip(strata, omega, strict=True))
    assert model.standard_error_**2 == pytest.approx(expected)


@pytest.mark.parametrize("slopes", ["between", "within"])
def test_double_sampling_of_whole_strata_is_single_sampling(slopes):
    double = fit_double(make_strata(m=[s.N for s in SINGLE]), slopes=slopes)
    single = fit(SINGLE, slopes=slopes)
    assert_allclose(double.weights_[double.weights_ != 0], single.weights_)
    assert double.estimate_ == pytest.approx(single.estimate_)


def test_one_constraint_gives_the_combined_ratio_estimator():
    ratio = sum(s.W * s.ybar for s in SINGLE) / sum(s.W * s.xbar for s in SINGLE)
    expected = sum(
        s.W**2 * (1 / s.n - 1 / s.N) * variance(np.subtract(s.y, np.multiply(ratio, s.x)))
        for s in SINGLE
    )
    for q in ("ratio", by_stratum(SINGLE, lambda s: 1 / s.xbar)):
        model = fit(SINGLE, constraints=1, q_weights=q)
        assert model.estimate_ == pytest.approx(ratio * sum(s.W * s.Xbar for s in SINGLE))
        assert model.standard_error_**2 == pytest.approx(expected)


@pytest.mark.parametrize("constraints", [1, 2])
def test_slopes_within_strata(constraints):
    """With one constraint this is the combined regression estimator (2.2)."""
    rows = [
        np.sqrt(s.W**2 * (1 / s.n - 1 / s.N) / (s.n - 1))
        * np.array([y - s.ybar, x - s.xbar, (x - s.xbar) ** 2 - pvariance(s.x)])
        for s in SINGLE
        for x, y in zip(s.x, s.y, strict=True)
    ]
    slopes = np.linalg.lstsq(np.array(rows)[:, 1 : 1 + constraints], np.array(rows)[:, 0])[0]
    gaps = [[s.Xbar - s.xbar, variance(s.X) - s.s2x][:constraints] for s in SINGLE]
    expected = sum(s.W * (s.ybar + slopes @ gap) for s, gap in zip(SINGLE, gaps, strict=True))
    model = fit(SINGLE, constraints, slopes="within")
    assert_allclose([model.estimate_, *model.coef_], [expected, *slopes])


def test_instability_warns():
    data = as_frame(SINGLE)
    with pytest.warns(sk.VarianceWarning, match="slopes='within'"):
        sk.StratumMomentCalibrator("x", 15, 25).fit(data, data["y"] + 1000, **KEYWORDS)
    with pytest.warns(sk.WeightWarning, match="negative"):
        sk.StratumMomentCalibrator("x", 15, 300).fit(data, **KEYWORDS)


def test_refusals():
    with pytest.raises(ValueError, match=r"needs 4 units.*stratum 1"):
        fit(make_strata(n=(6, 3, 7, 8)))
    with pytest.raises(sk.CalibrationError, match="single one"):
        fit(make_strata(sizes=[50], n=[10]))
    with pytest.raises(ValueError, match="clusters"):
        sk.StratumMomentCalibrator("x", 15).fit(as_frame(SINGLE), clusters="h")


@pytest.mark.filterwarnings("ignore::skcalib.WeightWarning")
def test_weights_that_are_reused_still_need_enough_units_for_a_variance():
    X = np.array([[1.0], [2], [4], [3], [7], [9]])
    step = sk.StratumMomentCalibrator(0, 4.4, 6).fit(X, strata=list("aaabbb"), population_size=30)
    with pytest.raises(ValueError, match="needs 4 units"):
        sk.WaldInterval().fit(X, [3, 1, 4, 1, 5, 9], design=step)
