"""Options and keywords in the forms that ordinary code produces."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcalib as sk
from skcalib._inputs.options import check_integer, check_number
from tests.checks import assert_allclose


@pytest.mark.parametrize("twenty", [20.0, np.ceil(19.5), np.float32(20), Decimal(20)])
def test_a_whole_number_may_have_any_type(twenty):
    found = check_integer("n", twenty, at_least=1)
    assert (found, type(found)) == (20, int)


@pytest.mark.parametrize("value", [20.5, np.nan, np.inf, Decimal("NaN"), True, "20", 0.0])
def test_other_values_are_not_whole_numbers(value):
    with pytest.raises(ValueError, match="n must be a whole number, at least 1"):
        check_integer("n", value, at_least=1)


@pytest.mark.parametrize("value", [Decimal("NaN"), Decimal("Infinity"), np.timedelta64(1, "D")])
def test_what_only_looks_like_a_number_is_refused(value):
    with pytest.raises(ValueError, match="finite number"):
        check_number("total", value)


@pytest.mark.parametrize("step", [sk.LinearCalibrator, sk.RatioCalibrator])
def test_a_total_may_be_a_decimal(step):
    values = [Decimal("1.5"), Decimal("2.5"), Decimal("4.0")]
    fitted = step({"x": 2 * sum(values)}).fit(pd.DataFrame({"x": values}))
    assert_allclose(fitted.weights_ @ [1.5, 2.5, 4.0], 16)


def test_a_population_size_may_be_a_decimal():
    model = sk.WaldInterval(statistic="total").fit(None, [1, 2, 6], population_size=Decimal(30))
    assert_allclose(model.estimate_, 90)


def test_a_contrast_may_have_decimal_coefficients():
    means = sk.WaldInterval().fit(None, [1, 3, 6, 8], by=["a", "a", "b", "b"])
    assert_allclose(means.contrast([Decimal(-1), Decimal("0.5")])["estimate"], 1.5)


def test_a_list_of_denominators_is_refused_as_such():
    data = pd.DataFrame(np.arange(1.0, 13).reshape(4, 3), columns=list("abc"))
    with pytest.raises(ValueError, match="denominator must be one column"):
        sk.WaldInterval(statistic="ratio").fit(data, ["a", "b"], denominator=["b", "c"])


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index="index_col" in options)), **options)


@pytest.mark.parametrize(
    "form",
    [
        lambda joint: joint,
        lambda joint: joint.iloc[::-1],
        lambda joint: through_csv(joint, index_col=0),
        through_csv,
        lambda joint: joint.set_axis(range(4), axis="columns"),
        lambda joint: pl.from_pandas(joint.rename(columns=str)),
    ],
)
def test_joint_probabilities_are_matched_by_the_units_names(form):
    units, chances = [30, 10, 40, 20], np.array([0.2, 0.3, 0.5, 0.6])
    joint = 0.9 * np.outer(chances, chances)
    np.fill_diagonal(joint, chances)
    labelled = pd.DataFrame(joint, units, units).sort_index().sort_index(axis="columns")

    def error(matrix):
        design = {"clusters": units, "inclusion_probability": chances}
        model = sk.WaldInterval(statistic="total")
        return model.fit(None, [1, 4, 2, 9], joint_probabilities=matrix, **design).standard_error_

    assert_allclose(error(form(labelled)), error(joint))
