"""Ways round rows × results give what the direct calculation gives, one result at a time."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from skcalib._variance.linearised.step_columns import share, step_columns
from skcalib._weighting.chain import Chain
from tests.checks import assert_allclose, peak_memory
from tests.schools import chain

RNG = np.random.default_rng(0)
ROW = np.arange(900)
DATA = pd.DataFrame(
    {
        "y": RNG.lognormal(size=900),
        "z": RNG.normal(size=900),
        "w": RNG.uniform(5, 15, 900),
        "kind": pd.Categorical(RNG.integers(12, size=900)),
        "area": RNG.integers(20, size=900),
        "sex": RNG.integers(2, size=900),
        "answered": RNG.random(900) < 0.8,
        "stratum": ROW % 3,
        "psu": ROW % 30,
        "one": 1.0,
    }
)
DESIGNS = {
    "rows": {"strata": "stratum", "sample_weight": "w"},
    "clusters": {"strata": "stratum", "clusters": "psu", "sample_weight": "w"},
    "two stages": {"strata": "stratum", "clusters": ["psu", ROW], "population_size": [20, 100]},
    "unequal": {"strata": "stratum", "inclusion_probability": 3 / DATA["w"]},
}
designs = pytest.mark.parametrize("design", DESIGNS.values(), ids=list(DESIGNS))
STEPS = (
    sk.NonresponseAdjuster("answered", classes="sex"),
    sk.RakingCalibrator({"sex": {0: 4000, 1: 5000}}),
)


@designs
def test_satterthwaite_and_godambe_after_weighting(design, monkeypatch):
    found = []
    for few in (8, 100):
        monkeypatch.setattr("skcalib._variance.linearised.scores._FEW_DOMAINS", few)
        monkeypatch.setattr("skcalib._variance.linearised.sparse_scores.BLOCK", 200)
        intervals = sk.WaldInterval(df="satterthwaite"), sk.EstimatingFunctionInterval()
        fits = [chain(*STEPS, i).fit(DATA, ["y", "z"], by="area", **design) for i in intervals]
        found.append((fits[0].df_, fits[1].steps_[-1][1].pivot_coefficients_))
    for quick, direct in zip(*found, strict=True):
        assert_allclose(quick, direct, 1e-8)


@pytest.mark.parametrize(
    "interval", [sk.WaldInterval(df="satterthwaite"), sk.EstimatingFunctionInterval()], ids=str
)
def test_they_make_no_pass_for_each_domain(interval, monkeypatch):
    monkeypatch.setattr(Chain, "regress", None)
    assert np.isfinite(chain(*STEPS, interval).fit(DATA, "y", by="area").standard_error_).all()


@designs
def test_tables_products_and_passes_agree(design, monkeypatch):
    keywords = {"by": "area", "domain": DATA["z"] > -1, **design}
    found = []
    for few, most in ((8, 100), (8, 0), (100, 0)):
        monkeypatch.setattr("skcalib._variance.linearised.scores._FEW_DOMAINS", few)
        monkeypatch.setattr("skcalib._variance.linearised.tabled_scores._MOST_DOMAINS", most)
        monkeypatch.setattr("skcalib._variance.linearised.tabled_scores._FEW_DOMAINS", most)
        model = chain(*STEPS, sk.WaldInterval()).fit(DATA, "y", **keywords)
        scores = model.steps_[-1][1]._results().analysis.scores
        found.append(np.concatenate([model.standard_error_, scores.domain_residuals(0)[0][1]]))
    assert_allclose(found[:2], [found[2]] * 2, 1e-9, 1e-13)


def test_a_shared_chain_is_prepared_once_and_not_kept_alive(monkeypatch):
    keywords = DESIGNS["clusters"]
    expected = chain(*STEPS, sk.WaldInterval()).fit(DATA, "y", by="sex", **keywords)
    survey = chain(*STEPS).fit(DATA, **keywords)
    monkeypatch.setattr("skcalib._variance.linearised.scores._FEW_ROWS", 0)
    share(survey._state().chain)
    sk.WaldInterval().fit(DATA, "z", by="stratum", design=survey)
    monkeypatch.setattr(Chain, "regress", None)
    monkeypatch.setattr("skcalib._weighting.regressors.Regressors.to_sparse", None)
    found = sk.WaldInterval().fit(DATA, "y", by="sex", design=survey).standard_error_
    assert_allclose(found, expected.standard_error_, 1e-10)
    assert not pickle.loads(pickle.dumps(survey._state().chain)).kept
    columns = weakref.ref(step_columns(survey._state().chain))
    del survey
    gc.collect()
    assert columns() is None


def test_calibrated_counts_are_cleared_together(monkeypatch):
    passes, regress = [], Chain.regress
    monkeypatch.setattr(Chain, "regress", lambda *args: passes.append(1) or regress(*args))
    step = sk.RakingCalibrator({"area": dict.fromkeys(range(20), 450)}, statistic="total")
    assert not step.fit(DATA, "one", by="area", **DESIGNS["clusters"]).standard_error_.any()
    assert len(passes) == 1
    # One area's values vary, too slightly for the sparse products to measure.
    data = DATA.assign(one=1 + 1e-6 * DATA["z"] * (DATA["area"] == 13))
    errors = step.fit(data, "one", by="area", **DESIGNS["clusters"]).standard_error_
    alone = step.fit(data, "z", domain=data["area"] == 13, **DESIGNS["clusters"]).standard_error_
    assert_allclose(errors, 1e-6 * alone * (np.arange(20) == 13), 1e-6, 1e-12)


@pytest.mark.parametrize(
    ("design", "steps"), [(DESIGNS["unequal"], ()), (DESIGNS["two stages"], STEPS)], ids=["0", "1"]
)
@pytest.mark.parametrize(
    ("statistic", "y", "by"),
    [
        ("proportion", "kind", None),
        ("proportion", "kind", "stratum"),
        ("mean", ["y", "z", "w"], None),
        ("total", ["y", "z", "w"], "sex"),
    ],
)
def test_covariance_in_batches(design, steps, statistic, y, by, monkeypatch):
    model = chain(*steps, sk.WaldInterval(statistic=statistic)).fit(DATA, y, by=by, **design)
    whole = model.covariance()
    monkeypatch.setattr("skcalib._variance.linearised.scores.BLOCK", 1)
    monkeypatch.setattr("skcalib._variance.linearised.covariance._BATCH", 1)
    monkeypatch.setattr(
        "skcalib._variance.linearised.covariance._LEAST_COLUMNS", 5 if y == "kind" else 2
    )
    assert_allclose(model.covariance(), whole, 1e-8, 1e-12 * whole.max(axis=None))
    coefficients = np.arange(len(whole)) - 1.0
    contrast = model.contrast(coefficients.reshape(model.estimate_.shape))
    assert_allclose(contrast["standard_error"] ** 2, coefficients @ whole @ coefficients)


def test_covariance_of_many_categories_holds_no_table_of_rows(monkeypatch):
    monkeypatch.setattr("skcalib._variance.linearised.scores.BLOCK", 2**16)
    y = pd.Series(pd.Categorical(np.arange(20_000) % 100))
    model = sk.WaldInterval(statistic="proportion").fit(None, y)
    peak = peak_memory(model.covariance)
    assert peak < 20_000 * 100 * 8 / 3
    assert_allclose(model.covariance(), (np.eye(100) / 100 - 1 / 100**2) / 19_999)


@pytest.mark.parametrize("statistic", ["variance", "standard_deviation"])
def test_many_flags_have_the_covariance_of_a_statistic_that_is_not_their_mean(statistic):
    flags = pd.get_dummies(DATA["kind"], dtype=float)
    model = sk.WaldInterval(statistic=statistic)
    whole = model.fit(DATA, flags, **DESIGNS["clusters"]).covariance()
    pair = model.fit(DATA, flags[[0, 1]], **DESIGNS["clusters"]).covariance()
    assert_allclose(np.asarray(whole)[:2, :2], pair)
