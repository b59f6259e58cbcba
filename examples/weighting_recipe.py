"""Adjust for nonresponse, rake and trim; then publish a table and replicate weights."""

import numpy as np

import skcalib as sk

population = sk.datasets.load_schools()
schools = sk.datasets.load_schools("stratified")

# Suppose that poorer schools answered less often. Keep the nonrespondents' rows.
chance = 0.95 - 0.004 * schools["meals"]
schools["responded"] = np.random.default_rng(0).random(len(schools)) < chance
schools["api00"] = schools["api00"].where(schools["responded"])

# The census counts to rake to. With real data, write them as {column: {level: count}}.
targets = sk.simulation.population_targets(population, ["stype", "sch.wide"])
recipe = sk.SurveyPipeline(
    [
        # Divide each respondent's weight by its fitted chance of responding.
        ("respond", sk.NonresponseAdjuster("responded", covariates=["meals", "stype"])),
        # Match the census counts.
        ("rake", sk.RakingCalibrator(targets)),
        # Cap the weights at 1.7 times their mean, which moves them a little off the counts.
        ("trim", sk.WeightTrimmer(upper=1.7, unit="mean")),
        # The interval allows for all three steps.
        ("interval", sk.AutoInterval()),
    ]
)
design = {"strata": "stype", "sample_weight": "pw"}
recipe.fit(schools, "api00", **design, by=["stype", "awards"])
print(recipe.weighting_report().round(1), end="\n\n")
print(recipe.summary().round(1).to_string(), end="\n\n")

# The same recipe in 200 bootstrap replicates, for a public-use file and for a contrast.
recipe.set_params(interval=sk.WaldInterval(variance=sk.Bootstrap(200, random_state=0)))
recipe.fit(schools, "api00", **design, by="stype")
print("Elementary less high schools:", recipe.contrast({"E": 1, "H": -1}).round(1).to_dict())
# Users of this file get right standard errors from its replicates, without knowing the recipe.
release = schools.assign(weight=recipe.weights_).join(recipe.replicate_weights())
print("Public-use file:", release[release["responded"]].shape)
