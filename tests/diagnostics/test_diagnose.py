import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcalib as sk
from skcalib import diagnostics
from tests import catalogue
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
    assert "take-all" in verdict.remedies[1]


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


@pytest.mark.parametrize("cases", [2, 4, 7, 40, 120, 1000])
def test_a_share_is_doubted_where_walds_limits_truly_undercover(cases):
    n, counts = 2000, np.arange(2001)
    is_covered = np.abs(counts - cases) <= 1.96 * np.sqrt(counts * (1 - counts / n))
    coverage = stats.binom.pmf(counts, n, cases / n) @ is_covered
    y = np.arange(n) < cases
    assert diagnostics.diagnose(sk.WaldInterval().fit(None, y)).doubtful == (coverage < 0.93)
    for better in (sk.AutoInterval(), sk.ProportionInterval()):
        assert not diagnostics.diagnose(better.fit(None, y)).doubtful


def test_auto_is_doubted_where_one_unit_decides():
    y = np.append(np.linspace(1, 2, 50), 500)
    assert "one or two units decide" in repr(diagnostics.diagnose(sk.AutoInterval().fit(None, y)))


def calm_and_wild():
    calm = np.linspace(10, 11, 60)
    return pd.DataFrame({"calm": np.where(calm > 10, calm, np.nan), "wild": SKEWED[:60] ** 2})


def test_columns_with_their_own_rows_are_judged_apart():
    model = sk.WaldInterval(missing="omit_each").fit(calm_and_wild(), ["calm", "wild"])
    verdict = diagnostics.diagnose(model)
    assert verdict.doubtful.tolist() == [False, True]
    assert "for 'wild' is" in verdict.reasons[0]


@pytest.mark.parametrize(
    ("values", "expected"), [(["calm", "wild", "wild"], True), (["wild", "calm", "calm"], False)]
)
def test_half_of_the_imputations_must_raise_a_doubt(values, expected):
    data = calm_and_wild().dropna()
    files = [data.assign(y=data[name]) for name in values]
    model = sk.MultipleImputation(sk.WaldInterval()).fit(files, "y")
    assert diagnostics.diagnose(model).doubtful == expected


def test_a_calibrated_share_is_sound_and_one_with_no_cases_is_not():
    data, rake = load(), sk.RakingCalibrator({"awards": {"No": 2027, "Yes": 4167}})
    survey = rake.fit(data, **STRATIFIED)
    replicates = {"replicate_weights": survey.replicate_weights(sk.Bootstrap(30, random_state=0))}
    public = sk.WaldInterval(variance=sk.SuppliedReplicates("bootstrap"))
    public.fit(data, sample_weight=survey.weights_, **replicates)
    for design in (survey, public):
        model = sk.WaldInterval(statistic="proportion").fit(data, "awards", design=design)
        assert not diagnostics.diagnose(model).doubtful.any()
        model.fit(data, data["api00"] > 1000, design=design)
        assert "no variation" in repr(diagnostics.diagnose(model))


@pytest.mark.parametrize("position", range(len(catalogue.everything())))
@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
def test_every_estimator_gets_a_verdict(position):
    model, keywords = catalogue.everything()[position]
    model.fit(catalogue.sample(), catalogue.outcome(model), **keywords)
    verdict = diagnostics.diagnose(model)
    assert verdict.doubtful == bool(verdict.reasons) == bool(verdict.remedies)
