"""Holding back and rewording the package's warnings."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from skcalib import VarianceWarning, WeightWarning
from skcalib._support.messages import collected, prefixed, silenced, warn, warn_again


def texts(caught):
    return [str(getattr(warning, "message", warning)) for warning in caught]


def test_blocks_nest_and_take_only_their_categories():
    with collected() as outer, prefixed("Item: "), collected(WeightWarning) as inner:
        warn("weights", WeightWarning)
        warn("variance", VarianceWarning)
        with silenced(VarianceWarning):
            warn("dropped", VarianceWarning)
    assert texts(inner) == ["weights"]
    assert texts(outer) == ["Item: variance"]
    assert type(outer[0]) is VarianceWarning


def test_collected_warnings_are_given_again_once_at_the_callers_line():
    with collected() as caught:
        for text in ("first", "second", "first"):
            warn(text, WeightWarning)
    with pytest.warns(WeightWarning) as shown:
        warn_again(caught)
    assert texts(shown) == ["first", "second"]
    assert shown[0].filename == __file__


def test_an_error_closes_the_block():
    with pytest.raises(KeyError), silenced():
        raise KeyError
    with pytest.warns(WeightWarning):
        warn("shown", WeightWarning)


def test_a_block_reaches_neither_other_threads_nor_the_filters():
    is_inside, may_leave = threading.Event(), threading.Event()

    def hold_back():
        with collected() as caught:
            is_inside.set()
            may_leave.wait(10)
            warn("there", WeightWarning)
        return caught

    with pytest.warns(WeightWarning) as shown, ThreadPoolExecutor(1) as pool:  # noqa: PT031
        filters, other = list(warnings.filters), pool.submit(hold_back)
        is_inside.wait(10)
        assert warnings.filters == filters
        warn("here", WeightWarning)
        may_leave.set()
    assert (texts(shown), texts(other.result())) == (["here"], ["there"])
