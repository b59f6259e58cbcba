import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import skcalib as sk
from tests.checks import assert_allclose

DATA = pd.DataFrame(
    {
        "$weeks$": [1, 2, 3, 4, 2, 2, 5, 6],
        "died": [1, 0, 1, 0, 1, 0, 1, 0],
        "arm": pd.Categorical(["$x^$"] * 4 + ["_y"] * 4, ["_y", "$x^$"]),
    }
)
MODEL = sk.WaldInterval(statistic=sk.Survival("died", [3.5]))


def test_curves_and_bars_by_domain():
    model, ax = MODEL.fit(DATA, "$weeks$", by="arm"), Figure().subplots()
    sk.plotting.SurvivalDisplay.from_estimator(model, alpha=0.5, ax=ax)
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_y", "$x^$"]
    assert_allclose(ax.lines[0].get_xydata(), [[0, 1], [2, 0.75], [5, 0.375], [6, 0.375]])
    assert_allclose(ax.lines[1].get_xydata(), [[0, 1], [1, 0.75], [3, 0.375], [4, 0.375]])
    bar = ax.collections[0].get_segments()[0]
    assert_allclose(bar[:, 1], model.summary(0.5).loc[("_y", 3.5), ["low", "high"]].to_numpy(float))
    assert_allclose(bar[:, 0], 3.5, atol=0.05)


def test_the_curves_of_imputations_are_averaged():
    files = [DATA, DATA.assign(died=np.roll(DATA["died"], 1))]
    model = sk.MultipleImputation(MODEL).fit(files, "$weeks$")
    display = sk.plotting.SurvivalDisplay.from_estimator(model, ax=Figure().subplots())
    assert_allclose(display.curves[None].asof(3.5), model.estimate_[0])


def test_another_statistic_is_refused():
    with pytest.raises(ValueError, match="statistic is Survival"):
        sk.plotting.SurvivalDisplay.from_estimator(sk.WaldInterval().fit(DATA, "died"))
