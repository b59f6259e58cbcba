"""Read a cheap variable for 600 schools, and measure the costly one for 90 of them."""

import skcalib as sk
from skcalib.simulation import StratifiedSampler, TwoPhaseSampler

population = sk.datasets.load_schools()
drawn = TwoPhaseSampler(StratifiedSampler("stype", 600), n=30).draw(population, random_state=0)

# What such a survey delivers: a row for each first-phase unit, with y in the second only.
data = drawn.data.assign(measured=drawn.keywords["phase2"])
data["api00"] = data["api00"].where(data["measured"])
sizes = population["stype"].value_counts()

steps = {
    "second phase alone": [],
    "regression": [("step", sk.RegressionEstimator("api99", variance="std_full"))],
    "raked to phase one": [("step", sk.RakingCalibrator(["sch.wide", "api99"]))],
}
print(f"True mean: {population['api00'].mean():.1f}")
for name, step in steps.items():
    model = sk.SurveyPipeline([*step, ("interval", sk.AutoInterval())])
    model.fit(data, "api00", strata="stype", population_size=sizes, phase2="measured")
    low, high = model.confidence_interval()
    print(f"{name:20} {model.estimate_:.1f} ({low:.1f} to {high:.1f})")
