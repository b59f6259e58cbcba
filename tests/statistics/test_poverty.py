import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, load, numbers

# Lognormal incomes in three regions, of which the first is small and poor.
CHANCES, CENTRES, SCALE = np.array([0.2, 0.3, 0.5]), np.array([-0.7, -0.1, 0.2]), 0.6
RATIO = "quintile_share_ratio"


def draw(rng, n):
    region = rng.choice(3, n, p=CHANCES)
    return pd.DataFrame({"region": region, "y": rng.lognormal(CENTRES[region], SCALE)})


def fit(statistic, data, y="y", **keywords):
    options = {name: keywords.pop(name) for name in ("variance", "missing") if name in keywords}
    return sk.WaldInterval(statistic=statistic, **options).fit(data, y, **keywords)


@pytest.mark.parametrize("power", [0, 0.5, 1, 2])
def test_poverty_covariance_agrees_with_simulation(power):
    """The line's own variance changes the poorest region's, and ties the regions together."""
    rng, n = np.random.default_rng(0), 1000
    region = rng.choice(3, (1500, n), p=CHANCES)
    y = rng.lognormal(CENTRES[region], SCALE)
    line = 0.6 * np.median(y, axis=1, keepdims=True)
    gaps = np.where(y < line, np.abs(1 - y / line) ** power, 0)
    rates = [(gaps * (region == k)).sum(axis=1) / (region == k).sum(axis=1) for k in range(3)]
    found = fit(sk.PovertyRate(power=power), draw(rng, 50 * n), by="region").covariance() * 50
    errors = np.sqrt(np.diag(found))
    assert_allclose(errors, np.std(rates, axis=1), 0.06)
    assert_allclose(found / errors / errors[:, None], np.corrcoef(rates), atol=0.07)


def test_autos_limits_for_the_quintile_share_ratio_are_on_the_log_scale():
    model = sk.AutoInterval(statistic=RATIO).fit(load(), "enroll", **STRATIFIED)
    z, t = stats.norm.ppf(0.975), stats.t.ppf(0.975, model.df_)
    gamma = np.abs(model.assumed_skewness_)
    reach = t + gamma * (2 * z**2 + 1) / 6 + gamma**2 * z**3
    log_error = model.inflation_ * model.standard_error_ / model.estimate_
    moves = np.log(model.confidence_interval()) - np.log(model.estimate_)
    assert_allclose(moves, [-1, 1] * reach * log_error)


def test_quintile_share_error_agrees_with_simulation():
    rng = np.random.default_rng(0)
    y = np.sort(rng.lognormal(0, SCALE, (2000, 500)))
    ratios = y[:, 400:].sum(axis=1) / y[:, :100].sum(axis=1)
    assert_allclose(fit(RATIO, None, y[0]).estimate_, ratios[0])
    assert_allclose(fit(RATIO, None, y[:100].ravel()).standard_error_ * 10, ratios.std(), 0.05)


def test_a_fixed_line_gives_the_mean_gap():
    data = load()
    found = fit(sk.PovertyRate(line=400, power=2), data, "enroll", by="awards", **STRATIFIED)
    gaps = (1 - data["enroll"] / 400).clip(lower=0) ** 2
    assert_allclose(numbers(found), numbers(fit("mean", data, gaps, by="awards", **STRATIFIED)))


def test_the_line_is_the_whole_samples_and_a_row_on_it_is_not_poor():
    y = np.array([1.0, 2, 3, 4, 5, 6, 7, 8, 9])
    model = fit(sk.PovertyRate(fraction=0.5, q=0.6), None, y, domain=y < 5)
    assert model.estimate_ == 0.5


@pytest.mark.parametrize("statistic", [sk.PovertyRate(), sk.PovertyRate(power=0.5), RATIO], ids=str)
def test_the_scales_of_the_weights_and_of_y_change_nothing(statistic):
    data, weights = draw(np.random.default_rng(1), 200), np.linspace(1, 3, 200)
    expected = fit(statistic, data, by="region", sample_weight=weights)
    found = fit(statistic, data, data["y"] * 1e4, by="region", sample_weight=weights * 1e3)
    assert_allclose(numbers(found), numbers(expected))


@pytest.mark.parametrize("statistic", [sk.PovertyRate(), RATIO], ids=str)
def test_the_jackknife_is_not_thrown_by_the_jumps(statistic):
    """Finding the quantiles afresh would make its standard error up to three times too large."""
    data = draw(np.random.default_rng(2), 300)
    found = fit(statistic, data, by="region", variance=sk.Jackknife()).standard_error_
    assert_allclose(found, fit(statistic, data, by="region").standard_error_, 0.06)


@pytest.mark.parametrize("statistic", [sk.PovertyRate(), RATIO], ids=str)
def test_the_bootstrap_finds_the_quantiles_afresh(statistic):
    data = draw(np.random.default_rng(3), 200)
    model = fit(statistic, data, by="region", variance=sk.Bootstrap(8, random_state=0))
    replicates = model.replicate_weights().to_numpy().T
    each = [fit(statistic, data, by="region", sample_weight=w).estimate_ for w in replicates]
    squares = (np.array(each) - model.estimate_) ** 2
    assert_allclose(model.standard_error_**2, model.replicate_settings()["scales"] @ squares)


def test_a_gap_outside_the_domain_bears_on_the_line():
    data = draw(np.random.default_rng(4), 100)
    domain = data["region"] == 0
    data.loc[data["region"] == 2, "y"] = np.nan
    with pytest.raises(ValueError, match="outside the domain too"):
        fit(sk.PovertyRate(), data, domain=domain)
    found = fit(sk.PovertyRate(), data, domain=domain, missing="omit")
    known = data.dropna()
    assert found.estimate_ == fit(sk.PovertyRate(), known, domain=known["region"] == 0).estimate_
    assert found.n_omitted_ == len(data) - len(known)
    assert fit(sk.PovertyRate(line=0.5), data, domain=domain).n_omitted_ == 0


@pytest.mark.parametrize("statistic", [sk.PovertyRate(), RATIO], ids=str)
def test_a_heap_at_a_quantile_warns(statistic):
    y = stats.lognorm.ppf(np.linspace(0.001, 0.999, 1000), SCALE)
    fit(statistic, None, y.round(3))
    with pytest.warns(sk.VarianceWarning, match="share one value"):
        fit(statistic, None, y.round(1))


def test_a_domain_with_no_poor_row_is_a_share_with_no_case():
    y = np.arange(1.0, 101)
    model = fit(sk.PovertyRate(), None, y, domain=y > 35)
    with pytest.warns(sk.VarianceWarning, match="no variation"):
        assert model.confidence_interval() == (0, 0)
    auto = sk.AutoInterval(statistic=sk.PovertyRate()).fit(None, y, domain=y > 35)
    assert_allclose(auto.confidence_interval(), stats.binomtest(0, 65).proportion_ci(), 0.01)


def test_a_bottom_fifth_with_nothing_has_no_ratio():
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        model = fit(RATIO, None, np.arange(20.0).clip(min=5) - 5)
    assert "bottom fifth" in str(caught[0].message)
    assert np.isnan(model.estimate_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fraction": 0}, "fraction must be"),
        ({"q": 50}, "q must be"),
        ({"power": -1}, "power must be"),
        ({"line": 0}, "line must be"),
        ({"line": 1, "fraction": 0.5}, "no meaning"),
        ({"q": 0.1}, "must be above zero"),
    ],
)
def test_faulty_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(sk.PovertyRate(**options), None, np.arange(8.0))


def test_an_income_at_the_line_is_not_below_it_through_rounding():
    single = pd.DataFrame({"y": np.array([5.1, 6.6, 6.6, 9.3], dtype=np.float32)})
    assert fit(sk.PovertyRate(line=6.6), single).estimate_ == 0.25
    assert 0.55 * 3000 > 1650
    data = pd.DataFrame({"y": [1000, 1650, 3000, 4000, 5000]})
    assert fit(sk.PovertyRate(fraction=0.55), data).estimate_ == 0.2


def test_a_gap_is_not_called_a_rate():
    assert "poverty gap index of enroll" in repr(fit(sk.PovertyRate(power=1), load(), "enroll"))
