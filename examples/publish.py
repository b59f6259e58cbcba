"""From a raw file to weights, a table that can be printed, a test and a model."""

from importlib.resources import files

import pandas as pd

import skcalib as sk

# A stratified sample of 200 California schools. Any file that pandas reads will do.
data = pd.read_csv(files("skcalib.datasets") / "data" / "apistrat.csv.gz")

# A categorical's declared order becomes the table's order, and a boolean gives one percentage.
data["stype"] = pd.Categorical(data["stype"], ["E", "M", "H"])
data["size"] = pd.cut(data["enroll"], [0, 400, 800, 9000], labels=["small", "medium", "large"])
data["award"] = data["awards"] == "Yes"

# Weight once: rake the design weights to the population's counts of school type and of schools
# that met their growth target. Every later call reuses this fit as design=.
targets = {"stype": {"E": 4421, "H": 755, "M": 1018}, "sch.wide": {"No": 1072, "Yes": 5122}}
survey = sk.RakingCalibrator(targets).fit(data, strata="stype", population_size="fpc")
print(survey.weighting_report().round(1), end="\n\n")

# The items run down the page and the school types across it, with a test on each item.
table = sk.publication_table(
    data,
    ["api00", "meals", "award", "size"],
    by="stype",
    statistics={"api00": ["mean", "median"]},
    test=True,
    title="California schools, by type of school, 2000",
    labels={
        "api00": "Performance index",
        "meals": "Subsidised meals per 100 pupils",
        "award": "Eligible for an award",
        "size": "Pupils enrolled",
        "stype": "Type of school",
        ("stype", "E"): "Elementary",
        ("stype", "M"): "Middle",
        ("stype", "H"): "High",
        ("size", "small"): "Up to 400",
        ("size", "medium"): "401 to 800",
        ("size", "large"): "Over 800",
    },
    design=survey,
)
print(table, end="\n\n")  # To save it: table.to_excel("schools.xlsx"), or table.to_html().

# The tests also stand alone. This one asks whether awards are independent of the school's type.
print(sk.independence_test(data, "stype", "award", design=survey).round(4), end="\n\n")

# A model takes the same design. Exponentiated, its coefficients are odds ratios.
model = sk.AutoInterval(statistic=sk.GLM("meals + stype", family="binomial"))
model.fit(data, "award", design=survey)
print(model.summary(exponentiate=True).round(3).to_string())
