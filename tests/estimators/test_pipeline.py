import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

import skcalib as sk
from tests import catalogue
from tests.checks import assert_allclose
from tests.schools import MARGINS, MIXED, STRATIFIED, STYPE, chain, load, numbers


def pipeline():
    return sk.SurveyPipeline(
        [("rake", sk.RakingCalibrator(MARGINS)), ("interval", sk.WaldInterval())]
    )


def test_clones_are_fitted_and_the_steps_left_alone():
    model = pipeline()
    assert model.named_steps.rake is model.steps[0][1]
    model.fit(load(), "api00", **STRATIFIED)
    assert not hasattr(model.steps[0][1], "weights_")
    assert_allclose(model.named_steps["rake"].weights_, model.weights_)
    assert numbers(model.named_steps["interval"]) == numbers(model)
    assert numbers(model) == numbers(
        sk.RakingCalibrator(MARGINS).fit(load(), "api00", **STRATIFIED)
    )


def test_nested_options():
    model = pipeline().fit(load(), "api00")
    steps = model.steps
    model.set_params(
        interval=sk.WaldInterval(variance=sk.Bootstrap()), interval__variance__n_replicates=7
    )
    assert clone(model).get_params()["interval__variance__n_replicates"] == 7
    assert steps[1][1].variance == "taylor"
    assert not hasattr(model, "estimate_")
    with pytest.raises(ValueError, match="Invalid parameter 'raek'"):
        model.set_params(raek__tol=1)


def test_predict_exists_only_with_a_working_model():
    assert hasattr(pipeline(), "predict")
    assert not hasattr(chain(sk.WeightTrimmer(9), sk.WaldInterval()), "predict")
    with pytest.raises(ValueError, match="without y"):
        sk.LinearCalibrator(MIXED).fit(load()).predict(load())


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "list of"),
        ([sk.WaldInterval()], "pairs"),
        ([("a", sk.WeightTrimmer(9)), ("a", sk.WaldInterval())], "unique"),
        ([("a", StandardScaler())], "skcalib weighting step"),
        ([("a", sk.WaldInterval()), ("b", sk.WeightTrimmer(9))], "must come last"),
        (
            [("a", sk.WeightTrimmer(9, statistic="total")), ("b", sk.WaldInterval())],
            "last step, 'b'",
        ),
    ],
)
def test_bad_steps(steps, message):
    with pytest.raises(ValueError, match=message):
        sk.SurveyPipeline(steps).fit(load(), "api00")


def documented_pairs():
    """Read the table in the manual: whether each interval (a row) may follow each step."""
    text = (Path(__file__).parents[2] / "docs" / "intervals.md").read_text(encoding="utf-8")
    lines = [
        line
        for line in text.split("## Which steps")[1].split("\n## ")[0].splitlines()
        if line.startswith("|")
    ]
    header, _, *rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    return {
        (step, interval): cell == "yes"
        for row in rows
        for interval in re.findall(r"`(.+?)`", row[0])
        for steps, cell in zip(header[1:], row[1:], strict=True)
        for step in re.findall(r"`(.+?)`", steps)
    }


@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
@pytest.mark.parametrize("step", catalogue.steps(), ids=catalogue.name)
@pytest.mark.parametrize("interval", [i for i, _ in catalogue.intervals()], ids=catalogue.name)
def test_every_pair_works_or_is_refused_as_documented(step, interval):
    label = "variance=Jackknife()" if "+" in catalogue.name(interval) else catalogue.name(interval)
    step, y = clone(step).set_params(statistic="mean"), catalogue.outcome(interval)
    if isinstance(interval, sk.RandomGroupInterval):
        # With one unit a group, the variance does not depend on how the groups are dealt.
        interval = clone(interval).set_params(n_groups=100)
    model, data = chain(step, interval), catalogue.sample()
    if not documented_pairs()[catalogue.name(step), label]:
        with pytest.raises(ValueError, match=r"cannot follow \w+: \w+"):
            model.fit(data, y, **catalogue.STRATIFIED)
        return
    model.fit(data, y, **catalogue.STRATIFIED)
    alone = step.fit(data, y, **catalogue.STRATIFIED)
    assert model.estimate_ == pytest.approx(alone.estimate_)
    # Each interval credits the step: its length is near that of the step's own Wald interval.
    ratio = np.ptp(model.confidence_interval()) / np.ptp(alone.confidence_interval())
    assert 0.7 < ratio < 1.4


def test_a_clone_shares_no_targets():
    targets = {"stype": dict(STYPE["stype"])}
    copy = clone(sk.RakingCalibrator(targets))
    targets["stype"]["E"] = 1
    assert copy.targets == STYPE


def test_the_pipeline_and_its_last_step_share_no_result():
    model = chain(sk.RakingCalibrator(STYPE), sk.WaldInterval())
    last = model.fit(load(), "api00", by="awards", **STRATIFIED).steps_[-1][1]
    for name in ("estimate_", "standard_error_", "df_", "levels_", "feature_names_in_"):
        assert not np.shares_memory(getattr(model, name), getattr(last, name)), name
