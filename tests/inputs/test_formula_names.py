"""No name of a column or a level changes a model's numbers."""

import keyword

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.inputs.test_formulas import DATA, regress

AWKWARD = [
    *("Intercept", "np", "C", "I", "Q", "contr", "Sum", "Treatment", "center", "log", "bs", "df"),
    *("int", "mean", "class", "lambda", "in", "None", "True", "__missing__", "__class__", "_"),
    *("f0", "f1", "quoted", "quoted0", "_run", "_columns", "0", "1", "2020", "1.5", ".", "a.b"),
    *("cost ($)", "cost (%)", "cost", "cost $", "a b", "a_b", "a b c", "a:b", "a+b", "a~b", "a|b"),
    *("it's", 'say "no"', "a)", "(a", "a]", "{a}", "{", "%", "a\\b", "a\\", "#a", " a", "a\nb"),
    *("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "ﬁ", "fi", "年齢", "np.log", "C(a)", "T.a"),
]
# In each formula the capital letters stand for columns, and A and B for two levels of G.
FORMULAS = [
    "{X} + {Z} + {G}",
    "0 + {X} + {G} * {H}",
    "{G}:{X} + {Z}",
    "scale({X}) + scale({Z}) + C({K})",
    "np.log({X}) + I({X} * {Z}) + C({G}, Treatment({B}))",
    "bs({X}, df=4) + center({Z}):C({G}, Sum)",
    "I(({G} == {A}) + ({X} > 5) + ({Z} > 2)) + C({H}, contr.treatment)",
    "I({G}.map({{{A}: 0, {B}: 1, {C}: 5}})) + np.minimum({X}, {X}.quantile(0.9))",
    "I({X}.astype(int)) + poly({Z}, 2) + I({G}.isin([{A}, {B}]))",
    None,
]


def spell(name, rng):
    """Write a column as a formula allows: in backticks, in Q(), or bare if it can be."""
    forms = [f"`{name}`", f"Q({name!r})"]
    if name.isidentifier() and not keyword.iskeyword(name):
        forms += [name, name]
    return forms[rng.integers(len(forms))]


def numbers(template, names, levels, spelled, unused=()):
    data = DATA.assign(g=DATA.g.cat.rename_categories(levels))
    data = data.rename(columns=dict(zip("xzghk", names, strict=True)))
    data = pd.concat([data, pd.DataFrame(np.nan, data.index, list(unused))], axis=1)
    fields = dict(zip("XZGHKABC", [*spelled, *map(repr, levels)], strict=True))
    model = regress(template.format(**fields) if template else names, data, "omit")
    summary = model.summary()
    assert summary.index.is_unique
    return np.hstack(
        [summary["estimate"], summary["standard_error"], model.coef_, model.predict(data[:3])]
    )


@pytest.mark.filterwarnings("ignore::skcalib.LabelWarning")
@pytest.mark.parametrize("case", range(len(FORMULAS)))
def test_renamed_columns_and_levels_give_the_same_numbers(case):
    """Every other awkward name is an unused column that is missing in every row."""
    template, rng = FORMULAS[case], np.random.default_rng(case)
    expected = numbers(template, list("xzghk"), list("abc"), list("xzghk"))
    order = rng.permutation(len(AWKWARD))
    for start in range(0, len(AWKWARD), 5):
        names = [AWKWARD[k] for k in np.roll(order, -start)[:5]]
        levels = [[*AWKWARD, "a`b", "`"][k] for k in rng.permutation(len(AWKWARD) + 2)[:3]]
        unused = [name for name in AWKWARD if name not in names]
        found = numbers(template, names, levels, [spell(name, rng) for name in names], unused)
        assert_allclose(found, expected, rtol=1e-8, err_msg=f"{names} {levels}")


def test_similar_names_keep_their_own_transforms():
    data = DATA.rename(columns={"x": "cost ($)", "z": "cost (%)"})
    found = regress("scale(`cost ($)`) + scale(`cost (%)`)", data).summary()
    assert found.index.tolist() == ["Intercept", "scale(`cost ($)`)", "scale(`cost (%)`)"]
    assert_allclose(found, regress("scale(x) + scale(z)").summary())


@pytest.mark.parametrize("covariates", [["Intercept", "x"], "Intercept + x", "{Intercept} + x"])
def test_a_column_called_intercept_is_shown_in_backticks(covariates):
    found, expected = regress(covariates, DATA.assign(Intercept=DATA.z)), regress("z + x")
    assert found.summary().index.tolist() == ["Intercept", "`Intercept`", "x"]
    assert_allclose(found.intercept_, expected.intercept_)
    assert_allclose(found.test("`Intercept`"), expected.test("z"))


def test_a_column_is_the_same_term_in_backticks_or_bare():
    assert_allclose(regress("x * z - `x`:Q('z')").estimate_, regress("x + z").estimate_)


@pytest.mark.parametrize(
    ("name", "covariates"), [("g[T.b]", ["g", "g[T.b]"]), ("x:k", "x:k + `x:k`")]
)
def test_two_coefficients_of_one_name_are_refused(name, covariates):
    with pytest.raises(ValueError, match=r"would both be named.*Rename"):
        regress(covariates, DATA.assign(**{name: DATA.z}))


def test_levels_that_print_alike_keep_a_coefficient_each():
    data = DATA.assign(g=DATA.g.cat.rename_categories(["none", 1, "1"]))
    with pytest.warns(sk.LabelWarning, match="differ only by"):
        found = regress("g", data).summary()
    assert found.index.tolist() == ["Intercept", "g[T.1]", "g[T.'1']"]
    assert_allclose(found, regress("g").summary())
