"""A pickle from another version says which version wrote it."""

import copy
import pickle

import pytest

import skcalib as sk
from tests.schools import MARGINS, STRATIFIED, chain, load, numbers


def pickled_by(version, estimator, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sk, "__version__", version)
        return pickle.dumps(estimator)


def test_a_fitted_one_is_refused_before_its_private_classes_are_looked_up(monkeypatch):
    model = chain(sk.RakingCalibrator(MARGINS), sk.AutoInterval()).fit(load(), "ell", **STRATIFIED)
    assert numbers(pickle.loads(pickle.dumps(model))) == numbers(copy.deepcopy(model))
    stored = pickled_by("9.1.0", model, monkeypatch).replace(b"_weighting.", b"_elsewhere.")
    with pytest.raises(ValueError, match=f"by skcalib 9.1.0, and this is {sk.__version__}"):
        pickle.loads(stored)


def test_an_unfitted_one_loads_with_a_warning(monkeypatch):
    stored = pickled_by("9.1.0", sk.WaldInterval(df=7), monkeypatch)
    with pytest.warns(sk.SurveyWarning, match="by skcalib 9.1.0"):
        assert vars(pickle.loads(stored)) == vars(sk.WaldInterval(df=7))


def test_pickles_from_before_the_stamp():
    # Written out in protocol 0: an empty estimator, and then its state.
    start = b"ccopy_reg\n__newobj__\n(cskcalib._estimators.intervals.wald\nWaldInterval\ntR(d"
    with pytest.warns(sk.SurveyWarning, match="0.2.0 or earlier"):
        assert pickle.loads(start + b"Vdf\nI7\nsb.").df == 7
    with pytest.raises(ValueError, match=r"0\.2\.0 or earlier"):
        pickle.loads(start + b"V_fitted_\ncskcalib._estimators.fit\nFit\nsb.")
