"""Numbers that a reader left as text are reported, and the advice gives them back."""

import ast
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcalib as sk
from tests.checks import assert_allclose

N = 120
AMOUNTS = np.random.default_rng(0).lognormal(7.5, 1, N).round(2)
Y = np.random.default_rng(1).normal(size=N)
USES = {
    "table": lambda data: sk.tabulate(data, "item"),
    "list": lambda data: sk.WaldInterval(statistic=sk.GLM(["item"])).fit(data, Y),
    "formula": lambda data: sk.WaldInterval(statistic=sk.GLM("0 + item")).fit(data, Y),
}


def written(template, thousands=",", decimal="."):
    marks = str.maketrans({",": thousands, ".": decimal})
    return [template.format(amount).translate(marks) for amount in AMOUNTS]


def frame(values):
    return pd.DataFrame({"item": [values[k % len(values)] for k in range(N)]})


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([*AMOUNTS[1:], "."], r"na_values=\['\.'\]"),
        ([*written("{}")[1:], "suppressed"], r"na_values=\['suppressed'\]"),
        (written("${:,.2f}"), r"remove '\$'"),
        (written("{:,.2f} €", ".", ","), "remove '€'"),
        (written("USD {}"), "remove 'USD'"),
        (written("{:.1f}%"), "remove '%'"),
        (written("({:,.2f})"), "mark negative numbers"),
        (written("\N{MINUS SIGN}{}"), "mark negative numbers"),
        (written("{}", decimal=","), "decimal=','"),
        (written("{:,.0f}", "\N{NO-BREAK SPACE}"), "no separators"),
        ([f"{k}１．５" for k in range(N)], "change the digits"),
        (written("{:.3E}"), "to_numeric"),
        (pd.to_timedelta(AMOUNTS, unit="s"), "durations. Divide"),
    ],
)
def test_many_numbers_are_refused(values, cause, use):
    with pytest.raises(ValueError, match=f"'item'.*seems to be numeric.*{cause}"):
        USES[use](frame(values))


@pytest.mark.parametrize("use", ["table", "list"])
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([*map(str, range(11)), "#DIV/0!"], "#DIV/0!"),
        ([1, 2, 3, "."], "na_values"),
        (["1", "2", "3", "n.a."], "na_values"),
        (["1.5", "2.5", "3", "unknown"], "na_values"),
        (["1", "1,5", "2"], "decimal=','"),
        (["$5", "$10"], "remove"),
        ([f"{k}%" for k in range(0, 101, 5)], "remove"),
        ([*range(15), "15+"], "'15\\+'"),
        (pd.to_timedelta(range(15), unit="D"), "durations"),
        ([f"{k}.5 kg" for k in range(15)], "one unit"),
        ([f"0 days 01:{k:02}:00" for k in range(15)], "one unit"),
        (pd.Categorical([*range(18, 32), "Refused"]), "convert_categoricals=False"),
    ],
)
def test_a_doubtful_column_gets_a_warning(values, cause, use):
    data = frame(values)
    if isinstance(values, pd.Categorical):
        data = data.astype("category")
    with pytest.warns(sk.LabelWarning, match=f"'item'.*{cause}"):
        USES[use](data)
    USES[use](data.astype("string").astype("category"))  # As advised, this is quiet.


@pytest.mark.parametrize(
    "values",
    [
        ["18-24", "25-34", "65+"],
        ["1", "2", "3", "4", "5+"],
        [1, 2, 3, 4, "5+"],
        ["007", "012", "100"],
        [f"{k:02}" for k in range(1, 21)],
        ["1", "2", "3"],
        ["1", "2", "3", "Don't know"],
        ["Yes", "No", "-"],
        ["$0", "$1-$99", "$100+"],
        ["0%", "1-50%", "51-100%"],
        ["1", "1,2", "1,2,3"],
        [f"{k}.01.2020" for k in range(10, 30)],
        [f"Grade {k}" for k in range(15)],
    ],
)
@pytest.mark.parametrize("use", ["table", "list"])
def test_ordinary_labels_are_quiet(values, use):
    found = USES[use](frame(values))
    assert len(found if use == "table" else found.estimate_) == len(values)


def test_polars_text_is_judged_alike():
    with pytest.raises(ValueError, match=r"'item'.*remove '%'"):
        USES["table"](pl.DataFrame({"item": written("{}%") * 10}))


def test_c_says_that_numerals_are_categories():
    data = frame([str(k) for k in range(20)])
    assert len(sk.WaldInterval(statistic=sk.GLM("C(item)")).fit(data, Y).estimate_) == 20


@pytest.mark.parametrize(
    ("thousands", "decimal"), [("", ","), (",", "."), (".", ","), (" ", ","), ("'", "."), ("", ".")]
)
def test_following_the_advice_gives_the_numbers(thousands, decimal):
    cells = [*written("{:,.2f}", thousands, decimal), "#N/D"]
    text, options = "item;other\n" + "".join(f"{cell};1\n" for cell in cells), {}
    for _ in range(2):
        try:
            data = pd.read_csv(io.StringIO(text), sep=";", **options)
            sk.tabulate(data, "item")
        except ValueError as error:
            advice = re.findall(r"""(thousands|decimal|na_values)=('.'|"."|\[.*?\])""", str(error))
            options |= {option: ast.literal_eval(value) for option, value in advice}
    data = pd.read_csv(io.StringIO(text), sep=";", **options)
    assert_allclose(sk.tabulate(data, "item")["estimate"], [AMOUNTS.mean()])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_the_advice_for_a_flag_keeps_its_gaps(dtype):
    data = frame(["Yes", "No", None]).astype(dtype)
    with pytest.raises(ValueError, match="must be boolean") as error:
        sk.WaldInterval().fit(data, Y, domain="item")
    advice = str(error.value).rpartition("such as ")[2].rstrip(".")
    domain = eval(advice, {"data": data, "column": "item", "value": "Yes"})
    model = sk.WaldInterval(missing="omit").fit(data, Y, domain=domain)
    assert model.n_omitted_ == N / 3
    assert_allclose(model.estimate_, Y[::3].mean())
