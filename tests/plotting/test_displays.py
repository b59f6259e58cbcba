import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import skcalib as sk
from skcalib import plotting
from tests.checks import assert_allclose
from tests.schools import MIXED, STRATIFIED, chain, load


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


def test_coverage(ax):
    methods = {"t": sk.WaldInterval(), "auto": sk.AutoInterval()}
    table = sk.simulation.compare(
        methods, load(), "api00", sk.simulation.SimpleSampler(9), n_samples=20
    )
    assert plotting.CoverageDisplay.from_results(table, ax=ax).figure_ is ax.figure
    points = [bars.lines[0].get_xydata()[0] for bars in ax.containers]
    assert_allclose(points, table[["median_length", "coverage"]] * [1, 100])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["t", "auto"]


@pytest.mark.filterwarnings("ignore::skcalib.SurveyWarning")
def test_intervals_mark_what_is_unbounded_or_undefined(ax):
    model = sk.EstimatingFunctionInterval().fit(load(), "api00", by=["a"] * 197 + ["b", "b", "c"])
    plotting.IntervalDisplay.from_estimator(model, ax=ax)
    spans = [segment[:, 0] for segment in ax.collections[0].get_segments()[:2]]
    assert_allclose(spans, [np.array(model.confidence_interval())[:, 0], ax.get_xlim()])
    assert ticks(ax) == ["a", "b", "c (no interval)"]


def drawn_text(ax):
    """Return each string as the renderer gets it. A formula would come in single glyphs."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.BytesIO(), format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [text.text for text in texts]


def ticks(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


AWKWARD = ["$25,000 to $49,999", r"$\nonsense$", r"a\$b", "_other", "10"]


def test_levels_and_column_names_stay_text(ax):
    data = pd.DataFrame({"$ or $": np.repeat(AWKWARD, 2), "y": np.arange(10.0)})
    plotting.IntervalDisplay.from_estimator(sk.WaldInterval().fit(data, "y", by="$ or $"), ax=ax)
    assert {*AWKWARD, "$ or $"} <= set(drawn_text(ax))


@pytest.mark.parametrize("methods", [AWKWARD, [0, 7.5, (1, "a")]])
def test_methods_stay_text(ax, methods):
    results = pd.DataFrame({"method": pd.Series(methods, dtype=object)})
    results = results.assign(coverage=0.9, median_length=1.0, coverage_error=0.01)
    plotting.CoverageDisplay.from_results(results, ax=ax)
    expected = AWKWARD if methods is AWKWARD else ["0", "7.5", "1, a"]
    assert drawn_text(ax)[-len(methods) :] == expected


def test_a_plan_with_sizes_of_zero(ax):
    frame = pd.DataFrame({"$ to $": [0] * 30 + [*range(1, 70), 5000]})
    plan = sk.planning.stratify(frame, "$ to $", 21)
    plotting.PlanDisplay.from_plan(plan, ax=ax)
    histogram, *bands = ax.patches
    assert (histogram.get_data().values[0], histogram.get_data().values.sum()) == (30, 100)
    assert_allclose([band.get_x() for band in bands[1:]], plan.boundaries)
    assert {"$ to $", f"1: 5 of {(plan.strata == 1).sum()}", "5: all 1"} <= set(drawn_text(ax))


@pytest.mark.parametrize(("ratios", "guide", "scale"), [(False, 0, "linear"), (True, 1, "log")])
def test_coefficients_have_a_guide_at_no_effect(ax, ratios, guide, scale):
    table = pd.DataFrame({"estimate": [2, 3], "low": [1, -np.inf], "high": [3, 4]}, ["a", "b"])
    table = np.exp(table) if ratios else table
    plotting.IntervalDisplay(table.assign(p_value=0.1), exponentiated=ratios).plot(ax)
    (line,) = (line for line in ax.lines if line.get_linestyle() == "--")
    assert (line.get_xdata()[0], ax.get_xscale(), ax.get_ylabel()) == (guide, scale, "")
    assert ax.collections[0].get_segments()[1][0, 0] == ax.get_xlim()[0] < guide


def test_declared_order_moves_labels_and_estimates_together(ax):
    kinds = pd.Categorical(load()["stype"], ["M", "E", "H"])
    model = sk.WaldInterval().fit(load().assign(kind=kinds), "api00", by="kind")
    plotting.IntervalDisplay.from_estimator(model, ax=ax)
    assert ticks(ax) == ["M", "E", "H"]
    assert_allclose(ax.lines[0].get_xdata(), model.estimate_[[2, 0, 1]])


def test_odds_ratios_of_a_fitted_model(ax):
    model = sk.WaldInterval(statistic=sk.GLM(["meals", "stype"], family="binomial"))
    model.fit(load(), "won", **STRATIFIED)
    plotting.IntervalDisplay.from_estimator(model, exponentiate=True, ax=ax)
    spans = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(spans, np.exp(model.confidence_interval()).T)
    assert (ticks(ax), ax.get_xscale()) == (model.summary().index.tolist(), "log")


def test_a_new_figure_has_room_for_many_long_labels():
    pyplot.switch_backend("agg")
    names = [f"{i} " + "of a long answer " * 5 for i in range(60)]
    table = pd.DataFrame({"estimate": 2, "low": 1, "high": 3}, names)
    display = plotting.IntervalDisplay(table).plot()
    display.figure_.draw_without_rendering()
    first, second = (label.get_window_extent() for label in display.ax_.get_yticklabels()[:2])
    pyplot.close(display.figure_)
    assert first.x0 >= 0
    assert not first.overlaps(second)


def test_a_flat_table(ax):
    labels = {
        "variable": ["pay", "pay", "tenure", "tenure"],
        "category": [None, None, 0, "rent"],
        "by": [None, "region", None, ("region", "sex")],
        "level": [None, 1, None, ("N", "F")],
    }
    table = pd.DataFrame(labels, dtype=object).assign(estimate=2, low=1, high=[3, 3, np.nan, 3])
    plotting.IntervalDisplay(table.assign(reliable=[True, False, False, True])).plot(ax)
    assert ticks(ax) == [
        "pay",
        "pay | region = 1 (unreliable)",
        "tenure = 0 (no interval)",
        "tenure = rent | region, sex = N, F",
    ]


def test_weights(ax):
    model = sk.RakingCalibrator(MIXED).fit(load(), **STRATIFIED)
    plotting.WeightDisplay.from_estimator(model, ax=ax)
    assert_allclose(
        ax.collections[0].get_offsets(), np.column_stack([load()["pw"], model.weights_])
    )


def test_the_pivot_crosses_z_at_the_limits(ax):
    model = chain(sk.LinearCalibrator(MIXED), sk.EstimatingFunctionInterval()).fit(load(), "api00")
    plotting.PivotDisplay.from_estimator(model, ax=ax)
    assert_allclose(
        np.interp(model.confidence_interval(), *ax.lines[0].get_data()), [1.96, -1.96], atol=1e-3
    )
    with pytest.raises(ValueError, match="EstimatingFunctionInterval"):
        plotting.PivotDisplay.from_estimator(sk.WaldInterval().fit(load(), "api00"))
