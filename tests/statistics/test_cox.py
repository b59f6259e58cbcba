import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import minimize

import skcalib as sk
from tests.checks import assert_allclose, peak_memory
from tests.schools import numbers


def people(n=120, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "sex": rng.choice(["F", "M"], n)})
    data["entry"] = rng.integers(0, 4, n)
    data["time"] = data["entry"] + np.ceil(rng.exponential(4 * np.exp(-0.5 * data["x"])))
    return data.assign(died=rng.random(n) < 0.7, w=rng.uniform(1, 9, n), site=rng.integers(0, 4, n))


def cox(data, covariates="x + sex", keywords=None, missing="raise", **options):
    model = sk.WaldInterval(statistic=sk.CoxModel(covariates, "died", **options), missing=missing)
    return model.fit(data, "time", sample_weight="w", **(keywords or {}))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_it_maximises_the_partial_likelihood_as_it_is_written(ties):
    data = people()
    X = np.column_stack([data["x"], data["sex"] == "M"])
    time, entry, died, w, site = (
        data[c].to_numpy() for c in ("time", "entry", "died", "w", "site")
    )

    def loss(beta):
        total, risk = w[died] @ X[died] @ beta, w * np.exp(X @ beta)
        for s, t in set(zip(site[died], time[died], strict=True)):
            at_risk = (site == s) & (entry < t) & (time >= t)
            tied = at_risk & died & (time == t)
            shares = np.arange(tied.sum()) / tied.sum() if ties == "efron" else np.zeros(tied.sum())
            total -= w[tied].mean() * np.log(risk[at_risk].sum() - shares * risk[tied].sum()).sum()
        return -total

    model = cox(data, entry="entry", baseline_strata="site", ties=ties)
    assert_allclose(model.coef_, minimize(loss, [0, 0], jac="3-point").x, rtol=1e-5)
    assert_allclose(model.summary(exponentiate=True)["estimate"], np.exp(model.coef_))
    assert model.summary().index.tolist() == ["x", "sex[T.M]"]
    assert not hasattr(model, "predict")


def test_splitting_a_persons_time_changes_nothing():
    data = people().assign(person=lambda d: d.index)
    middle = data["entry"] + 0.5
    episodes = pd.concat([data.assign(time=middle, died=False), data.assign(entry=middle)])
    split = cox(pl.from_pandas(episodes), entry="entry", keywords={"clusters": "person"})
    assert_allclose(numbers(split), numbers(cox(data, entry="entry")))


def test_rows_without_a_weight_count_in_no_tie():
    data = people().assign(w=lambda d: d["w"].where(d.index % 3 > 0, 0))
    assert_allclose(cox(data).coef_, cox(data[data["w"] > 0]).coef_)


def test_times_that_differ_by_rounding_are_tied():
    data = people()
    rounded = data.assign(time=np.where(data.index % 2, data["time"] * 0.1, data["time"] / 10))
    assert rounded["time"].nunique() > data["time"].nunique()
    assert_allclose(numbers(cox(rounded)), numbers(cox(data)))


def test_a_stratum_with_huge_risks_costs_the_others_no_digits():
    data = people()
    shifted = data.assign(x=data["x"] + 40 * data["site"])
    options = {"baseline_strata": ["site", "sex"], "entry": "entry"}
    assert_allclose(numbers(cox(shifted, "x", **options)), numbers(cox(data, "x", **options)))


def test_memory_grows_with_the_rows_and_not_with_rows_times_events():
    data = people(20_000).assign(time=lambda d: d["time"] + np.linspace(0, 0.5, len(d)))
    cox(people(), entry="entry")  # Imports what a fit needs.
    assert peak_memory(lambda: cox(data, entry="entry")) < 8 * len(data) * 100


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"time": lambda d: d["time"].where(d.index != 4, -9)}, {}, "negative time.*row 4"),
        ({"entry": -1}, {"entry": "entry"}, "entry.* is a negative time"),
        ({"entry": lambda d: d["time"]}, {"entry": "entry"}, "at or before entry"),
        ({"died": False}, {}, "no events"),
        ({"died": lambda d: d["died"] + 1}, {}, "neither 0 nor 1"),
        ({"died": lambda d: d["died"] & (d["sex"] == "F")}, {}, r"no maximum.*'sex\[T.M\]'"),
        ({"died": lambda d: d["died"] & (d["sex"] == "M")}, {"entry": "entry"}, "no maximum"),
        ({"time": lambda d: np.exp(-d["x"])}, {}, "no maximum.*'x'"),
        ({}, {"baseline_strata": "sex"}, r"terms 'sex\[T.M\]' are constant"),
        ({"z": lambda d: 1 - d["x"]}, {"covariates": "x + z"}, "'x', 'z' are collinear"),
        ({}, {"covariates": "1"}, "needs a covariate"),
        ({}, {"covariates": "0 + sex"}, "baseline hazard"),
        ({}, {"ties": "exact"}, "ties"),
        ({"site": lambda d: d["site"].where(d.index > 0)}, {"baseline_strata": "site"}, "missing"),
    ],
)
def test_bad_input_names_the_cause(change, options, message):
    with pytest.raises(ValueError, match=message):
        cox(people().assign(**change), **options)


def test_only_the_domain_is_checked_and_one_without_events_is_undefined():
    data = people()
    is_out = data["site"] == 0
    odd = data.assign(time=data["time"].where(~is_out, -9), died=data["died"].where(~is_out, 7))
    keywords = {"domain": ~is_out}
    assert_allclose(numbers(cox(odd, keywords=keywords)), numbers(cox(data, keywords=keywords)))
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        by = cox(data.assign(died=data["died"] & ~is_out), keywords={"by": "site"})
    assert "no events" in str(caught[0].message)
    assert np.isnan(by.coef_).any(axis=1).tolist() == [True, False, False, False]


def test_the_event_is_refused_as_the_time():
    with pytest.raises(ValueError, match="is the event itself"):
        sk.WaldInterval(statistic=sk.CoxModel("x", "died")).fit(people(), "died")


def test_baseline_strata_that_look_alike_warn():
    data = people().assign(site=lambda d: d["sex"].where(d["site"] > 0, d["sex"] + " "))
    with pytest.warns(sk.LabelWarning, match="baseline_strata"):
        cox(data, "x", baseline_strata="site")
