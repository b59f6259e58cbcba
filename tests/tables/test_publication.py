"""The numbers of a publication table, and how they are laid out."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import skcalib as sk
from skcalib._support.messages import silenced
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load

NUMBERS = ["estimate", "standard_error", "low", "high", "df", "n"]
WALD = sk.WaldInterval()
EQUAL = ("stype", {"E": 1, "H": 1, "M": 1})


@pytest.fixture(autouse=True)
def thin_levels():
    """Some levels are so small or so uniform that their intervals are unbounded or points."""
    with silenced(sk.VarianceWarning, sk.UnboundedIntervalWarning):
        yield


def survey():
    data = load()
    size = pd.cut(data["api.stu"], [0, 300, 600, 9000], labels=["small", "medium", "large"])
    return data.assign(size=size, gappy=data["ell"].where(data.index % 4 > 0))


def make(y, by=None, data=None, estimator=WALD, **options):
    data = survey() if data is None else data
    return sk.publication_table(data, y, by, estimator=estimator, **{**STRATIFIED, **options})


def item_cells(table):
    return table.cells[table.cells["variable"].notna()]


def note(table):
    return table.to_frame().attrs["notes"][-1]


def test_the_cells_are_those_of_tabulate():
    data, y, by = survey(), ["gappy", "won", "size"], ["sch.wide", ("awards", "elementary")]
    model = chain(sk.RakingCalibrator(MARGINS), sk.AutoInterval(variance=sk.Jackknife()))
    with silenced():
        table = make(y, by, data, model, alpha=0.1)
        expected = sk.tabulate(data, y, by, model, 0.1, **STRATIFIED)
    assert table.cells.columns.tolist() == [
        *("variable", "category", "by", "level", "statistic", *NUMBERS, "n_cases"),
        *("relative_standard_error", "reliable", "reason", "p_value", "standardized_difference"),
    ]
    cells = item_cells(table)
    assert_allclose(cells[NUMBERS], expected[NUMBERS])
    assert cells["reliable"].tolist() == expected["reliable"].tolist()
    assert cells["reason"].isna().tolist() == cells["reliable"].tolist()
    assert cells.iloc[3, :5].tolist() == ["gappy", None, "awards, elementary", "No, False", "mean"]
    overall = cells[(cells["variable"] == "size") & cells["by"].isna()]
    assert overall["n_cases"].tolist() == data["size"].value_counts(sort=False).tolist()
    assert_allclose(
        overall["relative_standard_error"], overall["standard_error"] / overall["estimate"]
    )
    table.cells.to_parquet(file := io.BytesIO())
    assert_allclose(pd.read_parquet(file)["estimate"], table.cells["estimate"])
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    assert "then RakingCalibrator. Variance: Jackknife. Interval: AutoInterval, 90%" in note(table)
    assert note(table).endswith(f"skcalib {sk.__version__}.")


def test_sizes_and_missing_answers():
    data = survey().assign(kind=lambda d: d["stype"].where(d.index % 10 > 0))
    inside = (data["stype"] != "M") & (data["meals"] > 5)
    frame = make(["gappy", "ell"], "kind", data, domain=inside).to_frame()
    assert frame.columns.tolist() == [("Overall", ""), ("kind", "E"), ("kind", "H")]
    groups = [data[inside], *(data[inside & (data["kind"] == level)] for level in "EH")]
    assert frame.to_numpy()[[0, 1, 3]].tolist() == [
        [f"{len(group)}" for group in groups],
        [f"{group['pw'].sum():,.0f}" for group in groups],
        [f"{group['gappy'].isna().sum()}" for group in groups],
    ]
    assert frame.index.tolist()[3:] == [("gappy, mean", "Missing in sample"), ("ell, mean", "")]
    assert f"leave out {data['kind'][inside].isna().sum()} rows" in frame.attrs["notes"][-2]
    unweighted = sk.publication_table(data, "ell")
    assert unweighted.to_frame().index.tolist() == [("Sample size", ""), ("ell, mean", "")]
    assert "Design: no strata or clusters. Weighting: equal weights." in note(unweighted)


def test_each_item_shows_the_statistics_that_suit_it():
    data = survey().assign(code=lambda d: d["won"] * 1)
    asked = ["median", "quartiles", "standard_deviation", "count", sk.PovertyRate(line=20)]
    cells = item_cells(make(["ell", "awards", "code"], None, data, statistics=asked))
    assert cells["statistic"].tolist() == [
        *("median", "lower_quartile", "upper_quartile", "standard_deviation", "poverty_rate"),
        *["count"] * 3,
    ]
    quartiles = sk.WaldInterval(statistic="quantile", q=[0.5, 0.25, 0.75])
    assert_allclose(cells[NUMBERS][:3], quartiles.fit(data, "ell", **STRATIFIED).summary()[NUMBERS])
    assert_allclose(cells["estimate"][-2:], data["pw"] @ data["won"])
    cells = item_cells(make(["ell", "meals", "won"], statistics={"meals": "total"}))
    assert cells["statistic"].tolist() == ["mean", "total", "proportion"]
    frame = make("ell", estimator=quartiles).to_frame()
    assert frame.index.tolist()[-1] == ("ell", "Quantile 0.75")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_declared_categories_keep_their_order_and_the_unchosen_show_zero(library):
    order = ["Yes", "Unsure", "No"]
    data = library(load().astype({"awards": pd.CategoricalDtype(order, ordered=True)}))
    if isinstance(data, pl.DataFrame):
        data = data.cast({"awards": pl.String}).cast({"awards": pl.Enum(order)})
    table = make("awards", "stype", data, statistics=["proportion", "count"])
    cells = item_cells(table)
    assert cells["category"].tolist() == order * 8
    unsure = cells[cells["category"] == "Unsure"]
    assert not unsure[["estimate", "n_cases", "reliable"]].to_numpy().any()
    assert_allclose(unsure["high"].iloc[0], 1 - 0.025 ** (1 / 200))
    assert set(table.to_frame().to_numpy()[[4, 8]].ravel()) in ({"0.0*", "0*"}, {"0.0†", "0†"})


def test_unreliable_cells_are_suppressed_or_flagged():
    options = {"y": "awards", "by": "stype", "uncertainty": "standard_error"}
    data = load()[lambda d: (d["stype"] != "H") | (d.index % 2 == 0)]
    suppressed = make(data=data, **options).to_frame()
    flagged = make(data=data, unreliable="flag", **options).to_frame()
    cell = make(data=data, **options).cells.set_index(["category", "level"]).loc["Yes", "H"]
    assert suppressed["stype", "H"].iloc[-1] == "*"
    shown = f"{100 * cell['estimate']:.1f}* ({100 * cell['standard_error']:.1f})"
    assert flagged["stype", "H"].iloc[-1] == shown
    assert suppressed["stype", "E"].tolist() == flagged["stype", "E"].tolist()
    assert suppressed.attrs["notes"][:2] == [
        "Standard errors are in parentheses.",
        "* Suppressed: the effective sample size is below 30.",
    ]
    assert flagged.attrs["notes"][1].startswith("* Unreliable: ")


@pytest.mark.parametrize(
    ("scale", "statistic", "shown"),
    [
        (1, "mean", "662 (644, 681)"),
        (-0.001, "mean", "-0.662 (-0.681, -0.644)"),
        (0.01, "median", "6.68 (6.42, 6.94)"),
        (100, "mean", "66,229 (64,373 to 68,084)"),
        (100, "total", "410,221 (398,728 to 421,714)"),
        (10_000, "total", "41,022 (39,873 to 42,171)"),
    ],
)
def test_digits_follow_the_precision(scale, statistic, shown):
    frame = make("y", None, load().assign(y=lambda d: d["api00"] * scale), statistics=statistic)
    assert frame.to_frame().iloc[-1].item() == shown


def test_digits_of_exact_and_of_rare_results():
    raked = sk.LinearCalibrator({"stype": MARGINS["stype"], "api99": 3914069})
    assert make("api99", estimator=raked).to_frame().iloc[-1].item() == "631.9 (631.9, 631.9)"
    rare = sk.publication_table(pd.DataFrame({"y": np.arange(10_000) < 3}), "y", estimator=WALD)
    assert rare.to_frame().iloc[-1].item().startswith("0.03 (")


def test_each_statistic_gets_its_test():
    data, design = load("cluster"), {**CLUSTER, "domain": load("cluster")["meals"] > 5}
    statistics = {"ell": ["mean", "median", "quartiles"], "awards": ["count", "proportion"]}
    table = sk.publication_table(
        data,
        ["ell", "awards", "won"],
        "stype",
        estimator=WALD,
        statistics=statistics,
        test=True,
        **design,
    )
    found = table.cells.groupby(["variable", "statistic"])["p_value"].first().dropna()
    means = sk.WaldInterval(statistic=sk.GLM("stype")).fit(data, "ell", **design).test("stype")
    categories = sk.independence_test(data, "awards", "stype", **design)
    tests = [categories, means, sk.rank_test(data, "ell", "stype", **design), categories]
    assert_allclose(found, [test["p_value"] for test in tests])
    assert table.to_frame()["stype", "p-value"]["ell", "Mean"] == f"{means['p_value']:.3f}"
    assert table.cells["standardized_difference"].isna().all()
    auto = sk.publication_table(data, ["meals", "ell"], "stype", test=True, **design).cells
    fitted = sk.AutoInterval().fit(data, "ell", by="stype", **design)
    assert_allclose(auto["p_value"][5], fitted.test([{"E": 1, "H": -1}, {"E": 1, "M": -1}]).iloc[3])


def test_standardised_differences():
    data = survey()
    cells = make(["meals", "ell", "won", "size"], "sch.wide", test=True).cells
    found = cells.groupby("variable")["standardized_difference"].first()
    groups = [group for _, group in data.groupby("sch.wide", observed=True)]
    means = [np.average(g["ell"], weights=g["pw"]) for g in groups]
    variances = [np.cov(g["ell"], aweights=g["pw"], ddof=0) * len(g) / (len(g) - 1) for g in groups]
    assert_allclose(found["ell"], abs(means[0] - means[1]) / np.sqrt(np.mean(variances)))
    p, q = (np.average(g["won"], weights=g["pw"]) for g in groups)
    assert_allclose(found["won"], abs(p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / 2))
    p, q = (np.average(pd.get_dummies(g["size"]), 0, g["pw"])[1:] for g in groups)
    covariance = (np.diag(p + q) - np.outer(p, p) - np.outer(q, q)) / 2
    assert_allclose(found["size"], np.sqrt((p - q) @ np.linalg.solve(covariance, p - q)))


def test_an_item_without_a_test_or_without_values_spares_the_others():
    data = load().assign(same="x", unasked=pd.Categorical([None] * 200, ["a"]))
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        table = make(["same", "unasked", "ell"], "awards", data, test=True)
    assert any("'same' by 'awards': There is no p-value" in str(w.message) for w in caught)
    printed = table.to_frame()["awards", "p-value"].tolist()
    assert printed[2:6] == ["n/a", "", "n/a", ""]
    assert 0 < float(printed[6]) < 1


def test_a_standardised_table():
    data = survey()
    table = make(["gappy", "size"], ["awards", "stype"], standardize=EQUAL, test=True)
    cells = table.cells.set_index(["variable", "by"], drop=False).sort_index(kind="stable")
    model = sk.WaldInterval(statistic=sk.Standardized(*EQUAL), missing="omit")
    model.fit(data, "gappy", by="awards", **STRATIFIED)
    assert_allclose(cells.loc["gappy", "awards"][NUMBERS], model.summary()[NUMBERS])
    crude = data.groupby("stype", observed=True)["gappy"].mean()
    assert_allclose(cells.loc["gappy", "stype"]["estimate"], crude)
    model.fit(data, "size", by="awards", **STRATIFIED)
    test = model.test([{("Yes", k): 1, ("No", k): -1} for k in ("medium", "large")])
    assert_allclose(cells.loc["size", "awards"]["p_value"], test["p_value"])
    assert "standardised by stype" in " ".join(table.to_frame().attrs["notes"])


def test_imputed_files_and_plausible_values():
    data, pooled = survey(), sk.MultipleImputation(WALD)
    versions = [("api00", "awards"), ("api99", "sch.wide")]
    files = [data.assign(y=data[a], z=data[b]) for a, b in versions]
    options = {"estimator": pooled, "test": True, "statistics": ["mean", "median"]}
    table = make(["y", "z"], "elementary", files, **options)
    plausible = make([["api00", "api99"], ["awards", "sch.wide"]], "elementary", **options)
    numbers = [*NUMBERS, "p_value", "standardized_difference"]
    assert_allclose(item_cells(plausible)[numbers], item_cells(table)[numbers], equal_nan=True)
    cells = table.cells[table.cells["by"].notna()]
    expected = pooled.fit(files, "y", by="elementary", **STRATIFIED).summary()
    assert_allclose(cells[NUMBERS][:2], expected[NUMBERS])
    assert_allclose(
        cells["p_value"].iloc[[2, 4]],
        [
            sk.rank_test(files, "y", "elementary", **STRATIFIED)["p_value"],
            sk.independence_test(files, "z", "elementary", **STRATIFIED)["p_value"],
        ],
    )
    assert "pooled over 2 imputed files" in note(table)
    assert "pooled over 2 plausible values" in note(plausible)


def test_supplied_replicates_serve_the_estimates_and_the_tests():
    data = load("cluster")
    source = sk.WaldInterval(variance=sk.Jackknife()).fit(data, **CLUSTER)
    supplied = sk.WaldInterval(variance=sk.SuppliedReplicates(**source.replicate_settings()))
    supplied.fit(data, sample_weight="pw", replicate_weights=source.replicate_weights())
    options = {"y": ["ell", "awards"], "by": "elementary", "test": True, "statistics": "median"}
    table = sk.publication_table(data, estimator=WALD, design=supplied, **options)
    expected = sk.publication_table(data, estimator=source, **options).cells
    assert_allclose(table.cells["p_value"].dropna(), expected["p_value"].dropna(), rtol=1e-6)
    assert "15 supplied replicate weights" in note(table)


def test_labels():
    labels = {"awards": "Award", ("awards", "No"): "None", "Yes": "Ja", "stype": {"E": "Low"}}
    table = make(
        "awards", [("stype", "sch.wide")], labels={**labels, "ell": "Unused", "dnum": None}
    )
    frame = table.to_frame()
    assert frame.index.tolist()[-2:] == [("Award, percent", "None"), ("Award, percent", "Ja")]
    assert frame.columns.tolist()[1:3] == [("stype × sch.wide", f"Low, {k}") for k in ("No", "Ja")]
    assert table.cells["category"][:2].tolist() == ["No", "Yes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": True}, "needs by="),
        ({"test": "wald"}, "True or False"),
        ({"statistics": ["meen"]}, "Did you mean 'mean'"),
        ({"statistics": ["standard_error"]}, "uncertainty="),
        ({"statistics": []}, "at least one"),
        ({"statistics": "correlation"}, "one column at a time"),
        ({"statistics": {"meals": "mean"}}, "names 'meals'"),
        ({"statistics": {"awards": "median"}}, "does not suit the item 'awards'"),
        ({"statistics": {"ell": "count"}}, "make numeric codes categorical"),
        ({"statistics": "median", "standardize": EQUAL}, "Only means and proportions"),
        ({"standardize": "stype"}, "pair"),
        ({"labels": {"award": "Award"}}, "Did you mean 'awards'"),
        ({"labels": ["Award"]}, "mapping"),
        ({"unreliable": "hide"}, "unreliable"),
        ({"domain": np.zeros(200, bool)}, "table is empty"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        make(["ell", "awards"], **options)


def test_the_note_gives_the_intervals_options_and_any_share_is_a_percentage():
    table = make("enroll", estimator=sk.WaldInterval(df=9), statistics=sk.PovertyRate(line=300))
    assert "Interval: WaldInterval(df=9), 95%" in note(table)
    printed = table.to_frame().loc["enroll, poverty rate in percent"].iloc[0, 0]
    assert printed.startswith(f"{100 * table.cells['estimate'][0]:.1f} (")


def test_statistics_of_one_kind_are_told_apart_by_their_options():
    lines = [sk.PovertyRate(line=300), sk.PovertyRate(line=400)]
    cells = item_cells(make("enroll", statistics=lines))
    assert cells["statistic"].tolist() == ["poverty_rate (line=300)", "poverty_rate (line=400)"]
    with pytest.raises(ValueError, match="same label"):
        make("enroll", statistics=[sk.PovertyRate(), sk.PovertyRate()])
