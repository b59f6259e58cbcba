import numpy as np
import pytest
from scipy import stats

import skcalib as sk
from skcalib import diagnostics
from tests.checks import assert_allclose
from tests.schools import MIXED, STRATIFIED, load

RNG = np.random.default_rng(0)
SKEWED = RNG.lognormal(size=2000)


def test_edgeworth_errors_transcribed():
    z, one = stats.norm.ppf([0.975, 0.95])
    terms = 5 / 12 * (z**2 - 3) - 1.5**2 / 18 * (z**4 + 2 * z**2 - 3) - (z**2 + 3) / 4
    lower = 1.5 / 6 * (2 * one**2 + 1) * stats.norm.pdf(one) / np.sqrt(80)
    errors = [
        diagnostics.edgeworth_coverage_error(80, 1.5, 5, alternative=a)
        for a in ("two-sided", "greater", "less")
    ]
    assert_allclose(errors, [2 * z / 80 * terms * stats.norm.pdf(z), lower, -lower])


def test_edgeworth_errors_against_simulation():
    draws = np.random.default_rng(1).exponential(size=(60_000, 150))
    pivots = (draws.mean(axis=1) - 1) / draws.std(axis=1) * np.sqrt(150)
    covered = {"two-sided": abs(pivots) < 1.96, "greater": pivots < 1.645, "less": pivots > -1.645}
    for alternative, hits in covered.items():
        error = diagnostics.edgeworth_coverage_error(150, 2, 6, alternative=alternative)
        assert error == pytest.approx(hits.mean() - 0.95, abs=0.006)


def test_residual_moments():
    x, y = SKEWED, SKEWED**2
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    assert_allclose(
        diagnostics.residual_moments(y, x), [stats.skew(residuals), stats.kurtosis(residuals)]
    )
    counts = np.arange(2000) % 3
    repeated = diagnostics.residual_moments(y.repeat(counts), x.repeat(counts))
    assert_allclose(diagnostics.residual_moments(y, x, sample_weight=counts), repeated)
    with pytest.raises(ValueError, match="fit it exactly"):
        diagnostics.residual_moments(y, np.column_stack([x, x**2]))


def test_sample_size_rules():
    skewness, absolute = stats.skew(SKEWED), np.mean(np.abs(stats.zscore(SKEWED)) ** 3)
    bounds = {
        "cochran": 25 * skewness**2,
        "sugden": 28 + 25 * skewness**2,
        "dalen": 20 * absolute**2,
    }
    for rule, bound in bounds.items():
        assert 0 < diagnostics.minimum_sample_size(SKEWED, rule) - bound <= 1


def test_take_all_cutoff_is_the_first_that_meets_the_rule():
    ordered = np.sort(SKEWED)[::-1]
    taken = next(k for k in range(200) if 200 - k > 28 + 25 * stats.skew(ordered[k:]) ** 2)
    assert diagnostics.take_all_cutoff(SKEWED, 200) == ordered[taken - 1]
    assert diagnostics.take_all_cutoff(np.arange(100), 40) == np.inf
    with pytest.raises(ValueError, match="larger sample"):
        diagnostics.take_all_cutoff(SKEWED, 30)


def test_a_sound_fit_has_no_reasons():
    verdict = diagnostics.diagnose(sk.LinearCalibrator(MIXED).fit(load(), "api00", **STRATIFIED))
    assert (verdict.doubtful, verdict.reasons, verdict.remedies) == (False, (), ())


def test_only_the_skewed_domain_is_doubted():
    y = np.append(SKEWED[:60] ** 2, np.linspace(10, 11, 60))
    verdict = diagnostics.diagnose(sk.WaldInterval().fit(None, y, by=["wild"] * 60 + ["calm"] * 60))
    assert verdict.doubtful.tolist() == [False, True]
    assert "'wild' is skewed" in repr(verdict)
    assert "take-all" in verdict.remedies[0]


def test_a_known_total_reveals_an_unsampled_giant():
    model = sk.RakingCalibrator({"api.stu": 3196602 + 500_000}, weight_sum=6194)
    assert "known total of 'api.stu'" in repr(
        diagnostics.diagnose(model.fit(load(), "api00", **STRATIFIED))
    )


@pytest.mark.parametrize(
    ("y", "reason"), [([-1, 0, 1], "degrees of freedom"), ([0] * 9, "no variation")]
)
def test_thin_samples(y, reason):
    assert reason in repr(diagnostics.diagnose(sk.WaldInterval().fit(None, y)))
