"""Plan a survey of school districts from their sizes, draw it, and check that it covers."""

from matplotlib import pyplot

import skcalib as sk
from skcalib.simulation import SimpleSampler, compare

# The frame knows each district's tested students. The survey asks for its English learners.
schools = sk.datasets.load_schools()
schools = schools.assign(
    students=schools["api.stu"], learners=schools["api.stu"] * schools["ell"] / 100
)
frame = schools.groupby("dnum")[["students", "learners"]].sum()

# Cut the frame into strata by size, and share 60 districts among them.
# The CV is the standard error over the total.
plan = sk.planning.stratify(frame, "students", n=60)
print(plan.summary().round(2).to_string())
print(f"CV of the estimated total of students: {plan.cv:.1%}\n")

# Draw, calibrate to what the frame knows, and estimate.
sample = plan.draw(random_state=0)
calibrate = sk.LinearCalibrator({"students": frame["students"].sum()}, weight_sum=len(frame))
model = sk.SurveyPipeline(
    [("calibrate", calibrate), ("interval", sk.AutoInterval(statistic="total"))]
)
model.fit(sample.data, "learners", **sample.keywords)
low, high = model.confidence_interval()
print(f"Weights from {model.weights_.min():.1f} to {model.weights_.max():.1f}")
print(f"Learners: {model.estimate_:,.0f}, with a 95% interval of {low:,.0f} to {high:,.0f}")
print(f"The census has {frame['learners'].sum():,.0f}\n")

# Before a real survey, run this check on last round's outcome, or on a proxy for it.
for name, sampler in {"planned": plan, "simple random": SimpleSampler(60)}.items():
    row = compare(model, frame, "learners", sampler, n_samples=200, random_state=0).iloc[0]
    coverage = f"{row['coverage']:.1%} ± {row['coverage_error']:.1%}"
    print(f"{name:14}covers {coverage}, with a median length of {row['median_length']:,.0f}")

# The plot shows where the strata were cut, and how many districts each one supplies.
sk.plotting.PlanDisplay.from_plan(plan)
pyplot.show()
