"""Raking when some rows lack a margin's label."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcalib as sk
from tests.checks import assert_allclose, assert_array_equal
from tests.schools import STRATIFIED, chain, load, numbers

SHARES = {
    "awards": {"No": 0.4, "Yes": 0.6},
    "stype": {"E": 0.65, "H": 0.15, "M": 0.2},
    "sch.wide": {"No": 0.2, "Yes": 0.8},
}
WHOLE = load()
DATA = WHOLE.assign(
    awards=WHOLE["awards"].where(WHOLE["meals"] < 80),
    stype=WHOLE["stype"].where(WHOLE["snum"] % 7 > 0),
)


def rake(shares=SHARES, **options):
    options = {"target_scale": "mean", "missing_labels": "skip"} | options
    return sk.RakingCalibrator(shares, **options)


def weigh(step, data=DATA):
    return pd.Series(step.fit(data, sample_weight="pw").weights_)


def by_turns(shares):
    """Scale each margin's labelled rows to its shares of their own weight, over and over."""
    weights = DATA["pw"].copy()
    for column in list(shares) * 60:
        found = weights.groupby(DATA[column]).sum()
        weights *= DATA[column].map(pd.Series(shares[column]) * found.sum() / found).fillna(1)
    return weights


def assert_shares_are_met(weights, data=DATA):
    for column, shares in SHARES.items():
        found = weights.groupby(data[column]).sum()
        assert_allclose(found / found.sum(), list(shares.values()), rtol=1e-9)


def test_one_margin_leaves_the_unlabelled_rows_as_they_were():
    shares = {"awards": {"No": 0.7, "Yes": 0.3}}
    weights, lacking = weigh(rake(shares)), DATA["awards"].isna()
    assert_allclose(weights, by_turns(shares))
    assert_allclose(weights[lacking], DATA["pw"][lacking])


def test_several_margins_are_close_to_raking_by_turns_in_any_order():
    weights, backward = weigh(rake()), dict(reversed(SHARES.items()))
    assert_shares_are_met(weights)
    assert_allclose(weights.sum(), DATA["pw"].sum())
    assert_allclose(weigh(rake(backward)), weights)
    # Raking by turns itself depends on their order.
    spread = np.abs(by_turns(SHARES) / by_turns(backward) - 1).max()
    assert_allclose(weights, by_turns(SHARES), rtol=spread)


@pytest.mark.parametrize("small", [100_000, 0])
def test_it_goes_with_totals_numbers_bounds_and_households(small, monkeypatch):
    monkeypatch.setattr("skcalib._weighting.tables._SMALL", small)
    totals = {c: {k: 7000 * v for k, v in shares.items()} for c, shares in SHARES.items()}
    step = rake(totals | {"api99": 7000 * 630}, target_scale="total", ratio_bounds=(0.8, 1.4))
    weights = weigh(step, pl.from_pandas(DATA))
    assert_shares_are_met(weights)
    assert_allclose([weights.sum(), weights @ DATA["api99"]], [7000, 7000 * 630])
    assert_allclose((weights / DATA["pw"]).max(), 1.4)
    weights = weigh(rake(households=np.arange(200) // 2), DATA.assign(pw=30))
    assert_shares_are_met(weights)
    assert_allclose(weights[::2], weights[1::2])
    with pytest.warns(sk.WeightWarning, match="ridge"):
        assert_allclose(weigh(rake(ridge=1e-7)), weigh(rake()), rtol=1e-5)


def test_a_crossed_margin_skips_a_row_that_lacks_either_label():
    cells = WHOLE[["stype", "awards"]].value_counts(normalize=True).sort_index()
    weights = weigh(rake({("stype", "awards"): cells}))
    found = weights.groupby([DATA["stype"], DATA["awards"]]).sum()
    assert_allclose(found / found.sum(), cells)
    lacking = DATA[["stype", "awards"]].isna().any(axis=1)
    assert_allclose(weights[lacking], DATA["pw"][lacking])


def test_with_every_label_the_option_changes_nothing():
    plain, skipping = (rake(missing_labels=m) for m in ("raise", "skip"))
    assert_array_equal(*(numbers(m.fit(WHOLE, "api00", **STRATIFIED)) for m in (plain, skipping)))


def test_linearisation_is_the_derivative_and_a_met_share_has_no_variance():
    """With targets that the sample meets, so that terms of second order vanish."""
    data, n, step = DATA[:60], 60, 1e-5
    sums = {column: data.groupby(column)["pw"].sum() for column in SHARES}
    shares = {column: found / found.sum() for column, found in sums.items()}
    supplied = sk.SuppliedReplicates("other", scales=n / (n - 1) / step**2, center="mean")
    numerical = chain(rake(shares, tol=1e-14), sk.WaldInterval(variance=supplied, df=1))
    weights = data["pw"].to_numpy()[:, None] * (1 + step * np.eye(n))
    numerical.fit(data, "meals", sample_weight="pw", replicate_weights=weights)
    model = rake(shares).fit(data, "meals", sample_weight="pw")
    assert_allclose(model.standard_error_, numerical.standard_error_, rtol=1e-4)
    model = rake().fit(DATA, DATA["awards"] == "No", domain=DATA["awards"].notna())
    assert_allclose(numbers(model)[:2], [0.4, 0], atol=1e-9)


def test_after_nonresponse_and_in_predict():
    data = DATA.assign(responded=DATA["snum"] % 5 > 0)
    model = chain(sk.NonresponseAdjuster("responded"), rake(), sk.AutoInterval())
    model = pickle.loads(pickle.dumps(model.fit(data, "api00", sample_weight="pw")))
    assert_shares_are_met(pd.Series(model.weights_))
    rows = pd.DataFrame({"awards": ["No", "Yes", None], "stype": "E", "sch.wide": "No"})
    no, yes, neither = model.predict(rows)
    assert_allclose(neither, 0.4 * no + 0.6 * yes)


def test_refusals():
    with pytest.raises(ValueError, match=r"'awards'.*missing_labels='skip'"):
        weigh(rake(missing_labels="raise"))
    with pytest.raises(ValueError, match="missing_labels must be one of"):
        weigh(rake(missing_labels="omit"))
    with pytest.raises(ValueError, match="missing in every row"):
        weigh(rake(), DATA.assign(awards=None))
    with pytest.raises(ValueError, match="wholly empty row"):
        rake().fit(DATA.reindex(range(201)))
    with pytest.raises(ValueError, match=r"'api99'.* missing value"):
        weigh(rake({"api99": 630}), DATA.assign(api99=DATA["api99"].shift()))
    with pytest.raises(ValueError, match="for known targets"):
        rake(["awards"], target_scale="total").fit(DATA, phase2=DATA["snum"] % 2 == 0)
    with pytest.raises(sk.CalibrationError, match=r"did not meet its targets.*Widen the bounds"):
        weigh(rake(ratio_bounds=(0.99, 1.01)))
