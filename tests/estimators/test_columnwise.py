"""With missing="omit_each", each column has the results of a fit to it alone."""

import numpy as np
import pytest
from sklearn.base import clone

import skcalib as sk
from tests.checks import assert_allclose, assert_array_equal
from tests.schools import STRATIFIED, load


def with_gaps():
    data = load()
    return data.assign(
        score=data["api00"].where(data.index % 3 > 0),
        poor=(data["meals"] > 85).astype(float).where(data.index % 7 > 0),
    )


@pytest.mark.parametrize("variance", ["taylor", sk.Bootstrap(30, 0)], ids=str)
@pytest.mark.parametrize("column", ["score", "poor"])
def test_contrasts_and_tests_within_a_column_are_those_of_its_own_fit(column, variance):
    model, keywords = sk.AutoInterval(variance=variance), {"by": "stype", **STRATIFIED}
    both = clone(model).set_params(missing="omit_each")
    both.fit(with_gaps(), ["score", "poor"], **keywords)
    alone = model.set_params(missing="omit").fit(with_gaps(), column, **keywords)
    e, h, m = ((level, column) for level in "EHM")
    assert_allclose(both.contrast({e: 1, h: -1}), alone.contrast({"E": 1, "H": -1}))
    assert_allclose(both.contrast(lambda r: r[h] / r[e]), alone.contrast(lambda r: r["H"] / r["E"]))
    assert_allclose(
        both.test([{e: 1, h: -1}, {e: 1, m: -1}]),
        alone.test([{"E": 1, "H": -1}, {"E": 1, "M": -1}]),
    )


@pytest.mark.parametrize("by", [None, "awards"])
def test_fitted_attributes_are_stacked(by):
    model, keywords = sk.EstimatingFunctionInterval(missing="omit_each"), {"by": by, **STRATIFIED}
    alone = [clone(model).fit(with_gaps(), y, **keywords) for y in ("score", "poor")]
    expected = np.stack([fit.pivot_coefficients_ for fit in alone], axis=-2)
    model.fit(with_gaps(), ["score", "poor"], **keywords)
    assert_allclose(model.pivot_coefficients_, expected)


def test_an_attribute_of_the_rows_is_not_stacked():
    data, model = with_gaps(), sk.RandomGroupInterval(missing="omit_each")
    model.fit(data, ["score", "poor"], subsamples=data.index % 4, **STRATIFIED)
    assert_array_equal(model.groups_, data.index % 4)
