"""lonely="adjust": a lonely unit is centred on the mean of all units, as in R survey 4.5."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import chain

DATA = pd.DataFrame(
    {
        "h": [1, 1, 1, 2, 2, 2, 3, 3, 4],
        "c": [1, 1, 2, 3, 4, 5, 6, 6, 7],
        "g": list("abaaaaabb"),
        "y": [48.0, 52, 47, 55, 50, 31, 20, 44, 90],
        "w": 10.0,
    }
)
DESIGN = {"strata": "h", "clusters": "c", "sample_weight": "w", "population_size": 8}
TOTAL = sk.WaldInterval(statistic="total", lonely="adjust")


def literal(scores, strata=(1, 2, 3, 4)):
    totals = (DATA["w"] * scores).groupby([DATA["h"], DATA["c"]]).sum().loc[list(strata)]
    return sum(
        (1 - len(t) / 8) * (len(t) * t.var() if len(t) > 1 else (t.item() - totals.mean()) ** 2)
        for _, t in totals.groupby("h")
    )


def test_the_value_of_r():
    model = TOTAL.fit(None, [48, 52, 47, 55, 50], strata=[1, 1, 2, 2, 3], sample_weight=[10] * 5)
    assert_allclose(model.standard_error_, 89.5321171424, rtol=1e-10)


def test_a_domain_counts_the_strata_that_it_reaches():
    expected = [
        literal(DATA["y"] * (DATA["g"] == g), h) for g, h in [("a", (1, 2, 3)), ("b", (1, 3, 4))]
    ]
    model = sk.WaldInterval(statistic="total", lonely="adjust", df=1)
    assert_allclose(model.fit(DATA, "y", by="g", **DESIGN).standard_error_ ** 2, expected)


def test_after_weighting_all_strata_count():
    model = chain(sk.LinearCalibrator(weight_sum=90), TOTAL)
    model.fit(DATA, "y", domain=DATA["g"] == "a", **DESIGN)
    inside = DATA["y"] * (DATA["g"] == "a")
    assert_allclose(model.standard_error_**2, literal(inside - inside.mean()))


def test_covariance():
    data = DATA.assign(x=np.arange(9.0) ** 2)
    covariance = TOTAL.fit(data, ["x", "y"], **DESIGN).covariance()
    assert_allclose(covariance.to_numpy().sum(), literal(data["x"] + data["y"]))


def test_a_certain_cluster_that_was_subsampled_counts_as_one_unit():
    data = DATA[DATA["h"] != 3]
    keywords = {"strata": data["h"] == 4, "clusters": ["h", "c"], "sample_weight": "w"}
    keywords["population_size"] = [np.where(data["h"] == 4, 8, 2), 5]
    certain = sk.WaldInterval(statistic="total", lonely="certainty").fit(data, "y", **keywords)
    added = TOTAL.fit(data, "y", **keywords).standard_error_ ** 2 - certain.standard_error_**2
    assert_allclose(added, 7 / 8 * (900 - 10 * data["y"].sum() / 3) ** 2)


@pytest.mark.parametrize("n_clusters", [4, 9])
def test_a_lone_unit_of_a_later_stage_adds_nothing(n_clusters):
    keywords = {"clusters": ["h", "c"], "population_size": [n_clusters, 5]}
    certain = sk.WaldInterval(statistic="total", lonely="certainty").fit(DATA, "y", **keywords)
    assert TOTAL.fit(DATA, "y", **keywords).standard_error_ == certain.standard_error_


@pytest.mark.parametrize(
    "model",
    [
        sk.WaldInterval(variance=sk.Jackknife(), lonely="adjust"),
        sk.WaldInterval(variance=sk.Bootstrap(), lonely="adjust"),
        sk.WaldInterval(variance=sk.BalancedRepeated(), lonely="adjust"),
        sk.BootstrapTInterval(lonely="adjust"),
        sk.RandomGroupInterval(lonely="adjust"),
    ],
)
def test_resampling_refuses(model):
    with pytest.raises(ValueError, match="a stratum with one unit"):
        model.fit(DATA, "y", **DESIGN)


def test_auto_pools_lonely_units_for_their_skewness():
    y = np.random.default_rng(0).lognormal(size=16) - 1.5
    design = {"strata": np.arange(16), "sample_weight": np.full(16, 10.0)}
    model = sk.AutoInterval(statistic="total", lonely="adjust").fit(None, y, **design)
    assert model.assumed_skewness_[1] > 0.1
    mirrored = sk.AutoInterval(statistic="total", lonely="adjust").fit(None, -y, **design)
    assert_allclose(mirrored.assumed_skewness_, -np.flip(model.assumed_skewness_), atol=1e-12)
    assert 10 < model.df_ <= 16
