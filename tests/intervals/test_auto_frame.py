import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcalib as sk
from skcalib.simulation import ClusterSampler, SimpleSampler, StratifiedSampler, compare
from tests.checks import assert_allclose
from tests.schools import chain, load


def make_frame():
    rng = np.random.default_rng(0)
    x = np.r_[0, 0, rng.lognormal(3, 0.6, 395).round(1), 900, 1500, 2500]
    y = x**1.1 * rng.lognormal(0, 0.2, 400)
    return pd.DataFrame(
        {"x": x, "y": y, "h": np.arange(400) % 2, "c": np.arange(400) // 4, "one": 1.0}
    )


FRAME = make_frame()
SAMPLE = FRAME[:40]


def auto(frame=FRAME, **options):
    return sk.AutoInterval(population=frame, size="x", **options)


def test_the_rule_for_a_total():
    x, y = SAMPLE["x"].to_numpy(), SAMPLE["y"].to_numpy()
    line, largest = np.polyfit(x, y, 1, w=(x + FRAME["x"].mean() / 100) ** -0.5), x.max()
    giants = FRAME["x"][FRAME["x"] > largest]
    bend = line[0] / 4 * np.linalg.norm(giants * np.log(giants / largest) ** 2)
    model = auto(statistic="total").fit(SAMPLE, "y", population_size=400)
    centre = model.estimate_ + line[0] * (giants - largest).sum()
    high = centre + 2.022690920 * np.hypot(model.standard_error_, bend)
    assert_allclose(model.confidence_interval(), [y.sum(), high])
    mean = auto(pl.from_pandas(FRAME)).fit(SAMPLE, "y", population_size=400)
    ratio = auto(statistic="ratio").fit(SAMPLE, "y", denominator="one")
    assert_allclose(
        [mean.confidence_interval().high, ratio.confidence_interval().high], high / 400, 0.01
    )


def test_the_verdict_gives_the_share_of_the_size_that_was_missed():
    frame = FRAME.assign(x=FRAME["x"] / 1000)
    giants = frame["x"][frame["x"] > frame["x"][:40].max()]
    verdict = sk.diagnostics.diagnose(auto(frame).fit(frame[:40], "y", population_size=400))
    share = giants.sum() / frame["x"].sum()
    assert f"the {len(giants)} largest units hold {share:.0%} of" in " ".join(verdict.reasons)


def test_a_line_that_fits_closely_bends_little():
    close = SAMPLE.assign(y=lambda d: 2 * d["x"] + 1e-3 * np.sin(d["x"]))
    model = chain(sk.RatioCalibrator({"x": FRAME["x"].sum()}), auto(statistic="total"))
    low, high = model.fit(close, "y", population_size=400).confidence_interval()
    assert 0 < high - low < 1e-3 * model.estimate_
    assert_allclose(
        model.fit(close, "x", population_size=400).confidence_interval(), FRAME["x"].sum()
    )


def test_it_is_the_plain_interval_when_no_larger_unit_is_left():
    sample = FRAME[-40:]
    expected = sk.AutoInterval().fit(sample, "y", population_size=400).confidence_interval()
    assert auto().fit(sample, "y", population_size=400).confidence_interval() == expected


def test_a_take_all_stratum_is_not_missed():
    frame = FRAME.assign(top=FRAME["x"] > 800)
    sample = pd.concat([frame[:-3].nlargest(1, "x"), frame[100:130], frame[-3:]]).drop_duplicates()
    keywords = {"strata": "top", "population_size": {False: 397, True: 3}}
    expected = sk.AutoInterval().fit(sample, "y", **keywords).confidence_interval()
    assert_allclose(auto(frame).fit(sample, "y", **keywords).confidence_interval(), expected)


def test_clusters_are_units_with_their_summed_sizes():
    totals = FRAME.groupby("c")[["x", "y"]].sum()
    expected = auto(totals, statistic="total").fit(totals[:10], "y", population_size=100)
    model = auto(statistic="total").fit(SAMPLE, "y", clusters="c", population_size=100)
    assert_allclose(model.confidence_interval(), expected.confidence_interval())


def test_each_domain_has_its_own_giants():
    frame = FRAME.assign(g=np.where(FRAME["x"] > 800, 1, FRAME["h"]))
    frame = frame.assign(inside=frame["g"] == 1)
    survey = sk.WaldInterval().fit(frame[:40], strata="h", population_size=200)
    by = auto(frame).fit(frame[:40], "y", by="g", design=survey)
    alone = auto(frame).fit(frame[:40], "y", domain="inside", design=survey)
    high = by.confidence_interval().high
    assert high[1] == pytest.approx(alone.confidence_interval().high)
    assert high[1] > 3 * high[0]
    assert by.contrast([-1, 1])["high"] > high[1] - high[0]
    assert "limits for 1 rest on extrapolation" in repr(sk.diagnostics.diagnose(by))


@pytest.mark.parametrize(
    "sampler",
    [SimpleSampler(40), StratifiedSampler("h", 20, "each"), ClusterSampler("c", 15, 2)],
    ids=str,
)
def test_it_covers_where_the_plain_interval_cannot(sampler):
    methods = [sk.AutoInterval(statistic="total"), auto(statistic="total")]
    plain, seeing = compare(methods, FRAME, "y", sampler, n_samples=100, random_state=0)["coverage"]
    assert plain < 0.5
    assert seeing > 0.9


def test_the_verdict_names_the_giants():
    giants = FRAME["x"][FRAME["x"] > SAMPLE["x"].max()]
    fact = (
        f"the {len(giants)} largest units hold {giants.sum() / FRAME['x'].sum():.0%} of x and none"
    )
    assert fact in repr(sk.diagnostics.diagnose(auto().fit(SAMPLE, "y")))


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (FRAME, {"population_size": 500}, "400 rows, but population_size says 500"),
        (FRAME, {"strata": "h", "population_size": {0: 200, 1: 150}}, "in stratum 1"),
        (FRAME, {"clusters": "c", "population_size": 400}, "100 clusters"),
        (FRAME[40:], {}, "does not hold the sample"),
        (FRAME[1:], {"population_size": 399}, "does not hold the sample"),
        (FRAME.assign(h=1 - FRAME["h"]), {"strata": "h"}, "does not hold the sample"),
        (FRAME.assign(h=FRAME["c"] % 3), {"strata": "h"}, "has the strata 2"),
        (FRAME[["x"]], {"strata": "h"}, "population has 'x'"),
        (FRAME, {"domain": SAMPLE["x"] > 9}, "domain must be given by name"),
        (FRAME.assign(x=FRAME["x"] - 1), {}, "cannot be negative"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(frame, keywords, message):
    with pytest.raises(ValueError, match=message):
        auto(frame).fit(SAMPLE, "y", **keywords)


def test_a_frame_serves_no_quantile():
    with pytest.raises(ValueError, match="not a quantile"):
        auto(statistic="median").fit(SAMPLE, "y")


def test_a_cluster_samples_mean_does_not_depend_on_the_origin():
    model, data = sk.AutoInterval(population=load("population"), size="api.stu"), load("cluster")
    first, second = (
        np.subtract(model.fit(data, data.api00 + k, clusters="dnum").confidence_interval(), k)
        for k in (1000, 10_000)
    )
    assert_allclose(first, second, rtol=0.01)


def test_a_relative_weight_of_one_is_no_certainty():
    model, data = sk.AutoInterval(population=load("population"), size="api.stu"), load("simple")
    data = data[data["api.stu"] < 700][:30]
    weights = np.where(data["api.stu"] > 400, 1.0, 2.0)
    first, second = (
        model.fit(data, "enroll", sample_weight=k * weights).confidence_interval() for k in (1, 10)
    )
    assert_allclose(first, second)


def test_supplied_replicates_hide_their_clusters_from_the_frame():
    data = load("cluster")
    survey = sk.WaldInterval(variance=sk.Jackknife()).fit(data, clusters="dnum", sample_weight="pw")
    supplied = sk.SuppliedReplicates(**survey.replicate_settings())
    model = sk.AutoInterval(variance=supplied, population=load("population"), size="api.stu")
    with pytest.warns(sk.VarianceWarning, match="row by row"):
        model.fit(data, "api00", sample_weight="pw", replicate_weights=survey.replicate_weights())
