import numpy as np
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, DESIGNS, MARGINS, STRATIFIED, chain, load, numbers


def total(variance="taylor", **options):
    return sk.WaldInterval(statistic="total", variance=variance, **options)


@pytest.mark.parametrize("n_strata", [1, 3, 4, 7, 8, 37])
@pytest.mark.parametrize(
    "variance", [sk.Jackknife(), sk.BalancedRepeated(), sk.BalancedRepeated(0.5)], ids=str
)
def test_a_total_has_its_linearised_variance(n_strata, variance):
    data, position = load()[: 4 * n_strata], np.arange(4 * n_strata)
    keywords = {
        "strata": position // 4,
        "clusters": position % 2,
        "population_size": 3 + position // 4,
    }
    model, expected = (
        total(v).fit(data, ["api00", "meals"], **keywords) for v in (variance, "taylor")
    )
    assert_allclose(numbers(model), numbers(expected))
    assert_allclose(model.covariance(), expected.covariance())


@pytest.mark.parametrize("lonely", ["certainty", "center", "average", "collapse"])
def test_the_jackknife_honours_lonely(lonely):
    keywords = {"strata": list("aaabbcd"), "population_size": {"a": 9, "b": 4, "c": 5, "d": 8}}
    fits = [
        total(v, lonely=lonely).fit(None, [1, 2, 6, 3, 9, 5, 20], **keywords)
        for v in (sk.Jackknife(), "taylor")
    ]
    assert_allclose(*map(numbers, fits))


def test_the_bootstrap_converges_to_it_with_large_sampling_fractions():
    keywords = {
        "strata": "stype",
        "clusters": "band",
        "population_size": {"E": 12, "H": 30, "M": 11},
    }
    model = total(sk.Bootstrap(5000, 0)).fit(load(), "api00", **keywords)
    assert model.standard_error_ == pytest.approx(
        total().fit(load(), "api00", **keywords).standard_error_, rel=0.03
    )


def test_exported_weights_meet_the_targets_and_give_the_variance_back():
    data = load().sort_values("api00")
    model = chain(sk.RakingCalibrator(MARGINS), total(sk.Bootstrap(40))).fit(
        data, "api00", **STRATIFIED
    )
    weights = model.replicate_weights()
    assert_allclose(weights.groupby(data["sch.wide"]).sum().T, [[1072, 5122]] * 40)
    supplied = sk.SuppliedReplicates("other", scales=model.named_steps["s1"].replicate_scales_)
    again = total(supplied).fit(
        data, "api00", sample_weight=model.weights_, replicate_weights=weights
    )
    assert again.standard_error_ == pytest.approx(model.standard_error_)


def test_a_replicate_that_cannot_be_calibrated_is_reported():
    data = load("cluster").assign(rare=lambda d: d["dnum"] == 637)
    step = sk.PostStratifier({"rare": {True: 400, False: 5794}})
    with pytest.raises(sk.CalibrationError, match=r"1 of 15 replicates.*rare=True.*on_failure"):
        chain(step, total(sk.Jackknife())).fit(data, "api00", **CLUSTER)
    with pytest.warns(sk.VarianceWarning, match="1 of 15 replicates"):
        model = chain(step, total(sk.Jackknife(on_failure="omit"))).fit(data, "api00", **CLUSTER)
    totals = data["api00"] @ model.replicate_weights()
    assert totals.isna().sum() == 1
    expected = 14 * (1 - 15 / 757) * ((totals - model.estimate_) ** 2).mean()
    assert model.standard_error_**2 == pytest.approx(expected)
    with pytest.warns(sk.VarianceWarning, match="weighting failed"):
        chain(step, sk.BootstrapTInterval(50, 0)).fit(data, "api00", clusters="dnum")


def test_what_replicates_leave_out_is_reported():
    data = load("cluster")
    with pytest.warns(sk.VarianceWarning, match="hold no row"):
        sk.WaldInterval(variance=sk.Bootstrap(50, 0)).fit(
            data, "api00", clusters="dnum", domain=data["dnum"].isin([637, 716])
        )
    with pytest.warns(sk.VarianceWarning, match="later stages"):
        total(sk.Jackknife()).fit(load("two_stage"), "api00", **DESIGNS["two_stage"])


def test_refusals():
    data = load("simple")
    jkn = (
        total(sk.Jackknife())
        .fit(data, "api00", strata="stype", sample_weight="pw")
        .replicate_weights()
    )
    fay = 30.97 * (0.5 + np.arange(800).reshape(4, 200).T // 7 % 2)
    for variance, keywords, message in [
        (sk.BalancedRepeated(), {}, "exactly two"),
        (sk.Jackknife, {}, "an instance of"),
        (sk.Jackknife(), {"phase2": "won"}, "cannot honour phase2"),
        (sk.SuppliedReplicates(), {"replicate_weights": fay}, "kind must be one of"),
        (sk.SuppliedReplicates("acs"), {}, "two or more columns"),
        (sk.SuppliedReplicates("acs"), {"replicate_weights": fay, "strata": "stype"}, "strata="),
        (sk.SuppliedReplicates("acs"), {"replicate_weights": fay / 30.97}, "multipliers"),
        (
            sk.SuppliedReplicates("acs"),
            {"replicate_weights": ["pw", "fpc"]},
            "sample_weight itself",
        ),
        (sk.SuppliedReplicates("brr"), {"replicate_weights": fay}, "Set fay="),
        (sk.SuppliedReplicates("jackknife"), {"replicate_weights": jkn}, "stratified"),
    ]:
        with pytest.raises(ValueError, match=message):
            total(variance).fit(data, "api00", sample_weight="pw", **keywords)


@pytest.mark.filterwarnings("ignore::skcalib.VarianceWarning")
@pytest.mark.parametrize("variance", [sk.Jackknife(), sk.Bootstrap(30, 0)], ids=str)
def test_supplied_replicates_reveal_a_domain_within_one_cluster(variance):
    data = load("cluster")
    source = total(variance).fit(data, "api00", **CLUSTER)
    model = sk.WaldInterval(
        variance=sk.SuppliedReplicates("other", scales=source.replicate_scales_)
    )
    with pytest.warns(sk.UndefinedResultWarning):
        model.fit(
            data,
            "api00",
            sample_weight="pw",
            by="cname",
            replicate_weights=source.replicate_weights(),
        )
    assert (
        np.isnan(model.standard_error_).tolist()
        == (data.groupby("cname")["dnum"].nunique() == 1).tolist()
    )
    assert sk.diagnostics.diagnose(model).doubtful[np.isnan(model.standard_error_)].all()


def unequal_sample():
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.05, 0.9, 24)
    return rng.lognormal(size=24), {"strata": np.arange(24) % 3, "inclusion_probability": chances}


@pytest.mark.parametrize(
    ("variance", "rtol"), [(sk.Jackknife(), 1e-9), (sk.Bootstrap(4000, 0), 0.04)], ids=str
)
def test_replicates_give_brewers_variance_of_a_total(variance, rtol):
    y, keywords = unequal_sample()
    chances, expanded = keywords["inclusion_probability"], y / keywords["inclusion_probability"]
    deviations = expanded.reshape(8, 3) - expanded.reshape(8, 3).mean(axis=0)
    expected = 8 / 7 * (1 - chances) @ deviations.ravel() ** 2
    assert_allclose(total(variance).fit(None, y, **keywords).standard_error_, expected**0.5, rtol)


def test_designs_that_replicates_cannot_carry_are_refused():
    y, keywords = unequal_sample()
    chances = keywords["inclusion_probability"]
    joint = np.outer(chances, chances) * 0.95
    np.fill_diagonal(joint, chances)
    lonely = {"strata": np.minimum(np.arange(24) // 2, 11) + (np.arange(24) == 23)}
    methods = sk.Jackknife(), sk.Bootstrap(20), sk.BalancedRepeated()
    for model in [*(sk.WaldInterval(variance=v) for v in methods), sk.BootstrapTInterval(20)]:
        with pytest.raises(ValueError, match="joint_probabilities"):
            model.fit(None, y, inclusion_probability=chances, joint_probabilities=joint)
        with pytest.raises(ValueError, match="lonely='adjust'"):
            model.set_params(lonely="adjust").fit(None, y, **lonely)
        with pytest.raises(ValueError, match="cannot honour phase2"):
            model.fit(None, y, phase2=y > 0.5, phase2_strata=keywords["strata"])
    with pytest.raises(ValueError, match="cannot honour inclusion_probability"):
        total(sk.SuppliedReplicates("acs")).fit(
            None, y, inclusion_probability=chances, replicate_weights=np.ones((24, 4))
        )
