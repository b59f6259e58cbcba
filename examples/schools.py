"""Calibrate a cluster sample of California schools, and compare with the census."""

import skcalib as sk

# The census lets us check the answers. The sample is every school in 15 districts.
population = sk.datasets.load_schools("population")
schools = sk.datasets.load_schools("cluster")

# Districts (dnum) were drawn, pw is the weight, and fpc counts the state's districts.
design = {"clusters": "dnum", "sample_weight": "pw", "population_size": "fpc"}
# Known for the state: the number of schools of each type, and the total of last year's results.
targets = {"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}


def calibrated(interval):
    """Adjust the weights to the targets, and then make the interval."""
    return sk.SurveyPipeline([("calibrate", sk.LinearCalibrator(targets)), ("interval", interval)])


# Wald's is the usual interval. With only 15 clusters it tends to be too short.
models = {
    "design weights, Wald": sk.WaldInterval(),
    "calibrated, Wald": calibrated(sk.WaldInterval()),
    "calibrated, estimating function": calibrated(sk.EstimatingFunctionInterval()),
    "calibrated, auto": calibrated(sk.AutoInterval()),
}

print(f"Mean API in 2000 of all {len(population):,} schools: {population['api00'].mean():.2f}")
print(f"From {len(schools)} schools in {schools['dnum'].nunique()} districts:\n")
print(f"{'':32}{'estimate':>9}{'SE':>8}   95% interval")
for name, model in models.items():
    model.fit(schools, "api00", **design)
    low, high = model.confidence_interval(alpha=0.05)
    print(f"{name:32}{model.estimate_:9.2f}{model.standard_error_:8.2f}   {low:.2f} to {high:.2f}")
