"""Choose an interval for your own frame, by sampling from a variable like your outcome."""

import skcalib as sk
from skcalib.simulation import StratifiedSampler, compare, population_targets

# Your frame goes here, with last round's outcome or a proxy for it.
frame = sk.datasets.load_schools().dropna(subset="emer")
# The design to try: 30 schools in all, stratified by type.
sampler = StratifiedSampler("stype", n=30)
# The weighting to try: raking to the frame's counts by type and its total of meals.
calibrate = sk.RakingCalibrator(population_targets(frame, ["stype", "meals"]))

methods = {
    "Wald": sk.WaldInterval(),
    "Auto": sk.AutoInterval(),
    "raked, Wald": calibrate,
    "raked, Auto": sk.SurveyPipeline([("rake", calibrate), ("interval", sk.AutoInterval())]),
}
# Fit every method to the same 300 samples. Choose the shortest that covers about 0.95 or more.
# too_low and too_high are the shares of intervals that missed on each side.
table = compare(methods, frame, "emer", sampler, n_samples=300, random_state=0)
columns = ["method", "coverage", "coverage_error", "too_low", "too_high", "median_length", "rmse"]
print(table[columns].round(3).to_string(index=False))

# A real survey has only one sample. diagnose looks in it for signs that the interval may miss.
sample = sampler.draw(frame, random_state=0)
for name in ("Wald", "raked, Auto"):
    verdict = sk.diagnostics.diagnose(methods[name].fit(sample.data, "emer", **sample.keywords))
    print(f"\n{name}: {verdict}")
