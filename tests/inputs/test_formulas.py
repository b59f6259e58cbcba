"""What a formula's terms mean, in the fitted rows and in others."""

import pickle

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from scipy import sparse

import skcalib as sk
from skcalib._inputs.formula import match_term
from skcalib._inputs.table import Table
from skcalib._inputs.terms import Terms
from tests.checks import assert_allclose

N = 120
ALL = np.ones(N, dtype=bool)


def sample():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.normal(5, 1, N),
            "z": rng.uniform(1, 3, N),
            "g": pd.Categorical(rng.choice(["a", "b", "c"], N)),
            "h": pd.Categorical(rng.choice(["u", "v"], N), ["v", "u"]),
            "k": rng.integers(1, 4, N),
            "flag": rng.random(N) < 0.5,
            "w": rng.uniform(1, 3, N),
        }
    )
    return data.assign(y=data.x + 2 * data.z + (data.g == "b") + rng.normal(size=N))


DATA = sample()
X, Z, G = DATA.x, DATA.z, DATA.g


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def coded(formula, data=DATA):
    table = Table(data)
    terms = Terms.parse(formula, table)
    covariates = terms.read(table)
    terms, matrix = terms.fit(covariates, ALL)
    return terms, covariates, dense(matrix)


def regress(formula, data=DATA, missing="raise", **keywords):
    model = sk.WaldInterval(statistic=sk.GLM(formula), missing=missing)
    return model.fit(data, "y", sample_weight="w", **keywords)


def least_squares(*columns):
    matrix, root = np.column_stack([np.ones(N), *columns]).astype(float), np.sqrt(DATA.w.values)
    return np.linalg.lstsq(matrix * root[:, None], DATA.y * root, rcond=None)[0]


@pytest.mark.parametrize(
    "formula",
    [
        "0 + g + h",
        "g:h",
        "x + g:x",
        "g / h",
        "(g + h + x)**3",
        "g * h * x - g:h",
        "z + 2.5:x",
        "C(k) * h",
        "C(g, Treatment('b')) * h",
        "0 + C(g, Sum) + C(k, contr.helmert)",
        "C(g, contr.poly):x",
        "C(g, levels=['c', 'a', 'b'])",
        "C(g, [[1, 0], [0, 1], [-1, -1]])",
        "C(x > 5)",
        "bs(x, df=4) * poly(z, 2)",
        "bs(x, df=4):g",
        "bs(x, df=5, include_intercept=True)",
        "cr(x, df=4, constraints='center') + scale(z)",
        "hashed(g, levels=3)",
        "{x + 1} + log(z)",
    ],
)
def test_the_matrix_and_its_names_are_formulaics(formula):
    terms, covariates, matrix = coded(formula)
    expected = Formula(formula).get_model_matrix(DATA, context={})
    assert sorted(terms.names) == sorted(expected.columns)
    assert_allclose(matrix, expected[list(terms.names)].astype(float), atol=1e-12)
    few = np.arange(N) % 40 == 1
    assert_allclose(dense(pickle.loads(pickle.dumps(terms)).matrix(covariates, few)), matrix[few])


COUNT = 1 * (G == "a") + 1 * (X > 5) + 1 * (Z > 2)


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I((g == 'a') + (x > 5) + (z > 2))", COUNT),
        ("I(g.isin(['a']) + x.gt(5).add(z > 2))", COUNT),
        ("np.add(np.add(g == 'a', x > 5), z > 2)", COUNT),
        ("I((x > 5) - (z > 2))", 1 * (X > 5) - 1 * (Z > 2)),
        ("np.exp(x > 5)", np.where(X > 5, np.e, 1)),
        ("I(~flag & (x > 5))", ~DATA.flag & (X > 5)),
        ("I(g.map({'a': 0, 'b': 1, 'c': 5}))", np.select([G == "b", G == "c"], [1, 5])),
        ("I(g.map({'a': 0, 'b': 1, 'c': 5}) / 2)", np.select([G == "b", G == "c"], [0.5, 2.5])),
        ("I(x.apply(lambda z: z**2))", X**2),
        ("I([x**2 for x in x])", X**2),
        ("np.where(x > 5, 'high', 'low')", X <= 5),
        ("Q('x')", X),
    ],
)
def test_a_term_is_the_arithmetic_that_it_spells(formula, column):
    assert_allclose(regress(formula).estimate_, least_squares(column), rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((f"z + {term}", r"I\(age\*\*2\)") for term in ("x**2", "x^2", "x:x", "x*x", "log(x)**3")),
        ("x**0.5", r"inside I\(\)"),
        ("I(x^2)", r"power as \*\*"),
        ("I(g.map({'a': 'first', 'b': 'second'}))", "leaves out a level"),
        ("I(g.map({'a': 0, 'b': 1}))", "undefined"),
        ("C(g, levels=['a', 'b'])", "holds 'c'"),
        ("C(g, [[1], [2]])", "a row for each of its levels"),
        ("I(x.mean())", "one value for each row"),
        ("np.log(flags)", "Did you mean 'flag'"),
        (".", "Name each covariate"),
        ("x + (z", "neither a column of X nor a formula"),
        ("0", "no coefficients"),
    ],
)
def test_a_formula_that_cannot_mean_what_it_says_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        regress(formula)


@pytest.mark.parametrize("formula", ["x - z", "x - 50", "x * z * x"])
def test_an_operator_without_effect_is_reported(formula):
    with pytest.warns(sk.SurveyWarning, match=r"inside I\(\)"):
        regress(formula)


@pytest.mark.parametrize("test", ["g == 'A'", "'a ' != g", "g.isin(['b', 'C'])", "k == '1'"])
def test_a_misspelt_level_is_reported(test):
    with pytest.warns(sk.LabelWarning, match="which no row has"):
        regress(f"I(({test}) + (x > 5))")


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("np.minimum(x, np.quantile(x, 0.9))", X.clip(upper=X.quantile(0.9))),
        ("I(x.clip(*x.quantile([0.1, 0.9])))", X.clip(*X.quantile([0.1, 0.9]))),
        ("I((x - x.mean()) / x.std())", (X - X.mean()) / X.std()),
        ("I(x - x[z > 2].median())", X - X[Z > 2].median()),
        ("I(x / len(x))", X / N),
        ("np.digitize(x, np.quantile(x, [0.3, 0.6]))", np.digitize(X, X.quantile([0.3, 0.6]))),
    ],
)
def test_predict_keeps_what_the_fitted_rows_taught(formula, column):
    intercept, slope = least_squares(column)
    highest = DATA.nlargest(4, "x")
    expected = intercept + slope * np.asarray(column)[highest.index]
    assert_allclose(regress(formula).predict(highest), expected)


@pytest.mark.parametrize(
    "formula",
    [
        "I(x.rank(pct=True) > 0.9)",
        "I(x.groupby(g, observed=True).transform('mean'))",
        "I(x.pipe(lambda s: np.minimum(s, s.quantile(0.99))))",
        "I(x.shift(fill_value=0))",
    ],
)
def test_predict_refuses_a_term_that_needs_the_other_rows(formula):
    with pytest.raises(ValueError, match="depends on the other rows"):
        regress(formula).predict(DATA[:3])


def test_a_term_that_learns_nothing_says_so():
    terms = coded("C(g) + poly(z, 2, raw=True) + I(x.clip(4, 6)) + I(k + np.ones(len(k)))")[0]
    assert terms.is_by_row
    assert not terms.learned


def test_references_tell_models_with_the_same_names_apart():
    first, second = (coded("C(k)", DATA.replace({"k": {1: low}}))[0] for low in (0, 1))
    assert first.names == second.names
    assert first.references != second.references


@pytest.mark.parametrize("covariates", [["x", "g"], "np.log(x) + g"])
def test_an_infinite_covariate_matters_only_inside_the_domain(covariates):
    data = DATA.assign(x=X.where(Z < 2.5, np.inf))
    expected = regress(covariates, domain=Z < 2.5).estimate_
    assert_allclose(regress(covariates, data, domain=Z < 2.5).estimate_, expected)
    omitted = data.assign(y=data.y.where(Z < 2.5))
    assert_allclose(regress(covariates, omitted, "omit").estimate_, expected)
    with pytest.raises(ValueError, match=rf"'x'.*infinite.*row {np.argmax(Z >= 2.5)}\."):
        regress(covariates, data)


@pytest.mark.parametrize("empty", [np.nan, None, "", pd.Categorical([None] * N, ["a"])])
def test_an_empty_covariate_is_named(empty):
    with pytest.raises(ValueError, match=r"'tenure'.*missing in every row"):
        regress(["x", "tenure"], DATA.assign(tenure=empty), "omit")


@pytest.mark.parametrize(("name", "value"), [("g", "c"), ("k", 2), ("x", 5.0), ("x", Z.values + 3)])
def test_one_column_can_be_set(name, value):
    formula = "g * center(x) + C(k) + bs(x, df=4):h"
    terms, covariates, _ = coded(formula)
    spec = Formula(formula).get_model_matrix(DATA, context={}).model_spec
    expected = spec.get_model_matrix(DATA.assign(**{name: value}).astype({"g": G.dtype}))
    found = terms.matrix_at(covariates, ALL, name, value)
    assert_allclose(dense(found), expected[list(terms.names)].astype(float), atol=1e-12)
    assert [terms.levels_of(name) for name in "hkx"] == [["v", "u"], [1, 2, 3], None]
    with pytest.raises(ValueError, match="'d', a level unseen"):
        terms.matrix_at(covariates, ALL, "g", "d")


def test_slopes_are_the_terms_derivatives():
    data = DATA.assign(x=np.exp(2 * (X - 5)))
    terms, covariates, _ = coded("z + x + x:h + I(x**3) + np.log(x)", data)
    x, zero = data.x, np.zeros(N)
    expected = np.column_stack([zero, zero, zero + 1, data.h == "u", 3 * x**2, 1 / x])
    assert_allclose(dense(terms.slope_matrix(covariates, ALL, "x")), expected, rtol=2e-4)
    at_two = dense(terms.slope_matrix(covariates, ALL, "x", 2))
    assert_allclose(at_two[:, -2:], np.tile([12, 0.5], (N, 1)), rtol=1e-8)


def test_a_spline_has_a_slope_at_the_ends_of_its_range():
    terms, covariates, matrix = coded("bs(x, df=5)")
    square = np.linalg.lstsq(matrix, X**2, rcond=None)[0]
    assert_allclose(terms.slope_matrix(covariates, ALL, "x") @ square, 2 * X, rtol=1e-5)


@pytest.mark.parametrize("formula", ["k + I(k > 2)", "np.sqrt(k - 1)", "C(k)"])
def test_a_jump_has_no_slope(formula):
    terms, covariates, _ = coded(formula)
    with pytest.raises(ValueError, match="'k' has no slope"):
        terms.slope_matrix(covariates, ALL, "k")


@pytest.mark.parametrize(
    ("written", "term"),
    [
        ("I(x**2)", "I(x ** 2)"),
        ('x : C(g,Treatment("a:b"))', "C(g, Treatment('a:b')):x"),
        ("log(`a b`+1)", "log(`a b` + 1)"),
        ("`a b`", "a b"),
        ("I(x**3)", None),
        ('C(g, Treatment("a :b")):x', None),
    ],
)
def test_a_term_is_found_as_it_was_written(written, term):
    terms = ["x", "a b", "I(x ** 2)", "C(g, Treatment('a:b')):x", "log(`a b` + 1)"]
    assert match_term(written, terms) == term


def test_the_limit_on_coefficients_is_exact():
    rows = np.arange(2001)
    table = Table(pd.DataFrame({"id": rows, "g": rows % 40, "h": rows // 40 % 50}))

    def fit(formula, inside):
        terms = Terms.parse(formula, table)
        return terms.fit(terms.read(table), inside)[1].shape[1]

    assert fit("C(id)", rows > 0) == fit("C(g) * C(h)", rows > 0) == 2000
    for formula in ("C(id)", "C(g):C(h) + id"):
        with pytest.raises(ValueError, match="2,001 coefficients; the limit is 2,000"):
            fit(formula, rows >= 0)


def test_a_summary_that_the_formula_spells_out_is_pooled_and_scored():
    model, data = (
        sk.WaldInterval(statistic=sk.GLM("I(meals - meals.mean())")),
        sk.datasets.load_schools("stratified"),
    )
    files = [data, data.assign(meals=data.ell)]
    plain = sk.MultipleImputation(sk.WaldInterval(statistic=sk.GLM("meals"))).fit(files, "api00")
    assert_allclose(sk.MultipleImputation(model).fit(files, "api00").coef_, plain.coef_)
    sampler = sk.simulation.SimpleSampler(30)
    study = sk.simulation.compare([model], data, "api00", sampler, n_samples=2, random_state=0)
    assert study["mean_length"].gt(0).tolist() == [True, True]


@pytest.mark.parametrize("method", ["predict", "predict_summary"])
def test_imputations_whose_summaries_differ_do_not_predict(method):
    model = sk.MultipleImputation(sk.WaldInterval(statistic=sk.GLM("I(x - x.mean())")))
    model.fit([DATA, DATA.assign(x=DATA["x"] + 5)], "z")
    with pytest.raises(ValueError, match="differs between the imputations"):
        getattr(model, method)(DATA)
