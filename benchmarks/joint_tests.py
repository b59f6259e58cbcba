"""Scenarios that measure how often a joint test rejects a hypothesis that is true.

A scenario has a ``population`` and a ``design``, which survey_designs.py describes. The
population's values are changed as little as will make the hypothesis true.

    equal_shares    [items, by]: cases are struck at random until each level has the lowest share
    equal_means     [items, by]: each level's values are rescaled to the overall mean
    cluster_factor  [y, n_levels]: the clusters take the levels in turn, y is rescaled likewise,
                    and the factor is tested in a linear model
"""

import numpy as np
import pandas as pd
from survey_designs import SurveySampler
from surveys import describe

import skcalib as sk

KINDS = ("equal_shares", "equal_means", "cluster_factor")
INTERVALS = {"usual": sk.WaldInterval, "auto": sk.AutoInterval}


def run(scenario, population, rng, n_samples):
    """Return one row for each test and each of the two intervals."""
    population, tests = population.reset_index(drop=True), []
    for kind in filter(scenario.__contains__, KINDS):
        items, by = scenario[kind]
        if kind == "cluster_factor":
            clusters = population.groupby(scenario["design"]["clusters"]).ngroup()
            population["factor"] = (clusters % by).astype(str)
            items, by = [items], "factor"
        equalise = with_equal_shares if kind == "equal_shares" else with_equal_means
        for item in items:
            y = f"{item} by {by}"
            population[y] = equalise(population[item], population[by], rng)
            tests += [(kind, y, by, method) for method in INTERVALS]
    sampler = SurveySampler(population, scenario["design"])
    samples = (sampler.draw(rng) for _ in range(n_samples))
    p_values = np.array([[p_value(*test, *sample) for test in tests] for sample in samples])
    table = pd.DataFrame(tests, columns=["kind", "scenario", "by", "method"]).drop(columns="by")
    return table.assign(
        scenario=f"{describe(scenario)}: " + table["scenario"],
        rejected=(p_values < 0.05).mean(axis=0),
        refused=np.isnan(p_values).mean(axis=0),
    )


def with_equal_shares(cases, levels, rng):
    lowest, kept = cases.groupby(levels).mean().min(), np.zeros(len(cases), dtype=bool)
    for rows in cases.groupby(levels).indices.values():
        kept[rng.choice(rows[cases[rows]], round(lowest * len(rows)), replace=False)] = True
    return kept


def with_equal_means(values, levels, rng):
    return values * values.mean() / values.groupby(levels).transform("mean")


def p_value(kind, y, by, method, data, survey):
    """Test that the levels of `by` do not differ; NaN if the test is refused."""
    try:
        if kind == "cluster_factor":
            model = INTERVALS[method](statistic=sk.GLM(by)).fit(data, y, design=survey)
            return model.test(by)["p_value"]
        model = INTERVALS[method]().fit(data, y, by=by, design=survey)
        first, *others = model.levels_
        return model.test([{level: 1, first: -1} for level in others])["p_value"]
    except ValueError:
        return np.nan
