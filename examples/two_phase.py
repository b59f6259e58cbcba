"""Screen 600 schools on a cheap variable, and measure the costly one for 90 of them."""

import skcalib as sk
from skcalib.simulation import StratifiedSampler, TwoPhaseSampler

population = sk.datasets.load_schools()
# Few schools missed their growth target, but they get half of the second phase.
sampler = TwoPhaseSampler(StratifiedSampler("stype", 600), n=45, classes="sch.wide")
drawn = sampler.draw(population, random_state=0)

# What such a survey delivers: a row for each first-phase unit, with y in the second only.
data = drawn.data.assign(measured=drawn.keywords["phase2"])
data["api00"] = data["api00"].where(data["measured"])
# phase2 marks the measured rows, and phase2_strata the classes that they were drawn within.
design = {
    "strata": "stype",
    "population_size": population["stype"].value_counts(),
    "phase2": "measured",
    "phase2_strata": "sch.wide",
}

# Last year's result, api99, is known for all 600. Either step uses it to shorten the interval.
# A step that is given no targets takes them from the first phase.
steps = {
    "second phase alone": [],
    "regression": [("step", sk.RegressionEstimator("api99", variance="std_full"))],
    "raked to phase one": [("step", sk.RakingCalibrator(["stype", "api99"]))],
}
print(f"True mean: {population['api00'].mean():.1f}")
for name, step in steps.items():
    model = sk.SurveyPipeline([*step, ("interval", sk.AutoInterval())])
    model.fit(data, "api00", **design)
    low, high = model.confidence_interval()
    print(f"{name:20} {model.estimate_:.1f} ({low:.1f} to {high:.1f})")
