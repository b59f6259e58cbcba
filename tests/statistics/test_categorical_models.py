import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, load, numbers

GRADES = ["low", "middle", "high"]


def schools():
    return load().assign(grade=lambda d: pd.cut(d["api00"], [0, 600, 720, 999], labels=GRADES))


def fit(family, y="grade", data=None, covariates="ell + awards", offset=None, **keywords):
    model = sk.WaldInterval(statistic=sk.GLM(covariates, family, offset=offset))
    return model.fit(schools() if data is None else data, y, **STRATIFIED, **keywords)


def test_the_ordinal_model_gives_slopes_cut_points_and_probabilities():
    data = schools().assign(shift=lambda d: d["meals"] / -100)
    model = fit("ordinal", data=data, offset="shift")
    assert model.summary().index.tolist() == ["ell", "awards[T.Yes]", "low|middle", "middle|high"]
    eta = np.column_stack([data["ell"], data["awards"] == "Yes"]) @ model.coef_ + data["shift"]
    below = expit(model.intercept_ - eta.to_numpy()[:, None])
    assert_allclose(model.predict(data), np.diff(below, prepend=0, append=1))


def test_the_multinomial_model_is_scikit_learns():
    data, model = schools(), fit("multinomial", covariates=["ell", "won"])
    assert model.summary().index[[0, 4]].tolist() == ["middle: Intercept", "high: ell"]
    peer = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10)
    peer.fit(data[["ell", "won"]], data["grade"].cat.codes, data["pw"])
    assert_allclose(model.coef_, peer.coef_[1:] - peer.coef_[0], rtol=1e-5)
    assert_allclose(model.intercept_, peer.intercept_[1:] - peer.intercept_[0], rtol=1e-5)
    assert_allclose(model.predict(data), peer.predict_proba(data[["ell", "won"]]), rtol=1e-5)
    assert_allclose(model.test("ell"), model.test(["middle: ell", "high: ell"]))


@pytest.mark.parametrize(("family", "order"), [("ordinal", [1, 2, 0]), ("multinomial", [0, 1, 2])])
def test_two_levels_give_the_logistic_model(family, order):
    found, expected = (fit(f, "won", covariates="ell + meals") for f in (family, "binomial"))
    columns = ["standard_error", "df", "p_value"]
    assert_allclose(found.summary()[columns], expected.summary()[columns].iloc[order])
    assert_allclose(found.fit_statistics(), expected.fit_statistics())
    assert_allclose(*(model.test("ell", "likelihood_ratio") for model in (found, expected)))
    assert_allclose(*(m.predict_summary(load()).iloc[k] for m, k in [(found, 1), (expected, 0)]))


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_the_order_comes_from_the_type_or_from_numbers(family):
    data, expected = schools(), numbers(fit(family))
    frame = pl.from_pandas(data.astype({"grade": str})).cast({"grade": pl.Enum(GRADES)})
    assert_allclose(numbers(fit(family, data=frame)), expected)
    assert_allclose(numbers(fit(family, data["grade"].cat.codes * 2.5)), expected)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_an_unordered_outcome_is_refused(dtype):
    with pytest.raises(ValueError, match="needs an ordered y"):
        fit("ordinal", schools()["grade"].astype(str).astype(dtype))


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_a_level_that_a_domain_lacks_is_named(family):
    data = schools().assign(part=lambda d: (d["grade"] != "low") & (d.index % 2 == 0))
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        by = fit(family, data=data, by="part")
    assert "level 'low' of y is absent" in str(caught[0].message)
    probabilities = by.predict(data)
    assert np.isnan(probabilities[:, 1]).all()
    assert_allclose(probabilities[:, 0], fit(family, domain=~data["part"]).predict(data))
    with pytest.raises(ValueError, match=r"level 'low'.* is absent from the domain"):
        fit(family, data=data, domain="part")
    with pytest.warns(sk.LabelWarning, match=r"level 0.* is absent from the domain"):
        warned = fit(family, data["grade"].cat.codes, data, domain="part")
    advised = fit(family, data["grade"].cat.remove_categories("low"), data, domain="part")
    assert_allclose(numbers(warned), numbers(advised))


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
@pytest.mark.parametrize(
    ("covariates", "y", "message"),
    [
        ("ell + api00", "grade", "no maximum.*api00'"),
        ("ell + top", "grade", "no maximum.*top'"),
        ("ell + twice", "grade", "'ell', 'twice' are collinear"),
        ("ell", "one", "is 1 in every row"),
    ],
)
def test_a_model_with_no_solution_names_the_cause(family, covariates, y, message):
    data = schools().assign(top=lambda d: d["api00"] > 850, twice=lambda d: 2 * d["ell"], one=1)
    with pytest.raises(ValueError, match=message):
        fit(family, y, data, covariates)


def test_options_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="takes no offset"):
        fit("multinomial", offset="ell")
    with pytest.raises(ValueError, match="replaced by the cut points"):
        fit("ordinal", covariates="0 + ell")
    with pytest.raises(ValueError, match="link of the ordinal family"):
        sk.WaldInterval(statistic=sk.GLM("ell", "ordinal", "log")).fit(schools(), "grade")


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_a_declared_level_that_no_row_has_is_named(family):
    data = schools().query("grade != 'middle'")[["ell", "grade"]]
    enum = pl.Enum(["low", "middle", "high"])
    in_polars = pl.DataFrame(
        {"ell": data["ell"].to_numpy(), "grade": pl.Series(list(data["grade"]), dtype=enum)}
    )
    for frame in (data, in_polars, in_polars.lazy()):
        with pytest.warns(sk.LabelWarning, match="'middle'.* is declared but absent"):
            model = sk.WaldInterval(statistic=sk.GLM("ell", family=family)).fit(frame, "grade")
        assert model.predict(data[:1]).shape == (1, 2)
