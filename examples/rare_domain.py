"""Estimate the students tested in one county, from the few of its schools in the sample."""

import skcalib as sk
from skcalib.simulation import StratifiedSampler, compare

# Mark the domain in a column. Keep the other rows: the variance needs them.
population, schools = (
    sk.datasets.load_schools(kind).assign(county=lambda data: data["cname"] == "Orange")
    for kind in ("population", "stratified")
)
# The usual normal interval, Casady, Dorfman and Wang's, and the recommended one.
methods = {
    "normal": sk.WaldInterval(statistic="total", df="normal"),
    "conditional": sk.ConditionalDomainInterval(statistic="total"),
    "auto": sk.AutoInterval(statistic="total"),
}

print(f"True total: {population.loc[population['county'], 'api.stu'].sum():,}")
for name, model in methods.items():
    model.fit(schools, "api.stu", strata="stype", population_size="fpc", domain="county")
    low, high = model.confidence_interval()
    print(f"{name:12} {model.estimate_:9,.0f} ({low:,.0f} to {high:,.0f}), df {model.df_:.1f}")

# Coverage depends on how many of the county's schools happen to be drawn.
# So draw 500 samples, and give the share that cover separately for those with few and with many.
table = compare(
    methods,
    population,
    "api.stu",
    StratifiedSampler("stype", {"E": 100, "H": 50, "M": 50}),
    domain="county",
    split_by=lambda sample: "up to 9" if sample.data["county"].sum() < 10 else "10 or more",
    n_samples=500,
    random_state=0,
)
print(table.pivot(index="split", columns="method", values="coverage").round(2))
