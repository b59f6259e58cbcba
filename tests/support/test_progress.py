"""Long fits show a bar to someone who is watching, and only then."""

import io

import pytest

import skcalib as sk
from tests.schools import CLUSTER, load


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def refit():
    model = sk.WaldInterval(statistic=sk.GLM("ell"), variance=sk.Jackknife())
    return model.fit(load("cluster"), "api00", **CLUSTER).standard_error_.tolist()


def shown(run, stream, monkeypatch, *, is_long=True, switch=""):
    monkeypatch.setenv("TQDM_DISABLE", switch)
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("skcalib._support.progress._DELAY", 0 if is_long else 60)
    return run(), stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_long_fit_counts_its_replicates_and_keeps_its_answer(stream, monkeypatch):
    expected = refit()
    found, text = shown(refit, stream(), monkeypatch)
    assert "1/15" in text
    assert "replicate" in text
    assert found == expected


@pytest.mark.parametrize(
    ("stream", "options"),
    [(Terminal, {"is_long": False}), (Terminal, {"switch": "1"}), (io.StringIO, {})],
    ids=["short", "switched off", "log file"],
)
def test_there_is_no_bar_otherwise(stream, options, monkeypatch):
    assert shown(refit, stream(), monkeypatch, **options) == (refit(), "")


def test_tables_and_imputations_have_bars_too(monkeypatch):
    data, pooled = load("cluster"), sk.MultipleImputation(sk.WaldInterval())
    for run, expected in [
        (lambda: sk.tabulate(data, ["api00", "meals"], by="stype", **CLUSTER), "1/4"),
        (lambda: pooled.fit(data, ["api00", "api99"], **CLUSTER), "imputation"),
    ]:
        assert expected in shown(run, Terminal(), monkeypatch)[1]
