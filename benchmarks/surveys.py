"""Scenarios that score every cell of a survey's tables.

A scenario has a ``population`` and a ``design``, which survey_designs.py describes. Its other
keys say what is estimated. A result with a breakdown is scored overall and in each level.

    items, median, by       means and shares of the list items, and one median, by each of by
    model                   [y, formula, family]: the slopes of a GLM
    ordinal, multinomial    [y, formula]: the slopes
    cox                     [time, formula, event]: the log hazard ratios
    survival                [time, event, times, by]
    standardized            [items, over, by], to the population's own distribution of over
    margins                 [y, formula, family, factor, number]: the margins of factor, the ratio
                            of its last level's to its first's, and the mean slope in number
    poverty, quintile_share_ratio, custom
                            [y, by]; the custom statistic is each level's share of the total
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from survey_designs import SurveySampler

import skcalib as sk

# An interval is wild if it is this many times as long as it needs to be.
WILD = 3


@dataclass
class Analysis:
    """One fit, which gives several cells."""

    kind: str
    statistic: Any
    y: Any
    by: str | None = None
    usual: Callable = sk.WaldInterval
    #: Says, from a result's label, whether it is scored.
    is_scored: Callable = lambda label: True
    #: A function of the results, to score in place of them.
    contrast: Callable | None = None


def run(scenario, population, rng, n_samples, with_verdicts):
    """Return one row of scores for each cell and for each of the two intervals."""
    sampler, analyses = SurveySampler(population, scenario["design"]), []
    for analysis in list_analyses(scenario, population):
        census = sk.WaldInterval(statistic=analysis.statistic)
        analyses.append((analysis, census.fit(population, analysis.y, by=analysis.by), []))
    for _ in range(n_samples):
        sample = sampler.draw(rng)
        for analysis, census, fits in analyses:
            intervals = analysis.usual, sk.AutoInterval
            fits.append([fit(each, analysis, census, *sample, with_verdicts) for each in intervals])
    rows = []
    for analysis, census, fits in analyses:
        by_cell = np.transpose(fits, (3, 1, 2, 0))  # Cells × intervals × numbers × samples.
        truths = census.summary()["estimate"].items()
        if analysis.contrast:
            truths = [("contrast", census.contrast(analysis.contrast)["estimate"])]
        for (label, truth), (usual, auto) in zip(truths, by_cell, strict=True):
            if analysis.is_scored(label):
                cell = {"scenario": f"{describe(scenario)}: {analysis.y} {label}"}
                rows += [cell | {"kind": analysis.kind} | row for row in score(truth, usual, auto)]
    return pd.DataFrame(rows)


def describe(scenario):
    design = scenario["design"]
    size = "{strata} × 2 × {rows}" if "clusters" in design else "{rows}"
    return f"{scenario['population']} {size.format(**design)}"


def fit(interval, analysis, census, data, survey, with_verdict):
    """Return the estimate, limits and verdict of each of the census's cells; NaN if it has none."""
    found = np.full((4, *np.shape(0 if analysis.contrast else census.estimate_)), np.nan)
    model = interval(statistic=analysis.statistic)
    try:
        model.fit(data, analysis.y, by=analysis.by, design=survey)
        if analysis.contrast:
            found[:3] = model.contrast(analysis.contrast)[["estimate", "low", "high"]]
            return found.reshape(4, -1)
    except ValueError:
        return found.reshape(4, -1)
    # A sample may lack a level of the breakdown. One that lacks a model's level is a miss.
    levels = pd.Index(census.levels_).get_indexer(model.levels_) if analysis.by else ...
    if found[0, levels].shape == np.shape(model.estimate_):
        found[:3, levels] = model.estimate_, *model.confidence_interval()
        if with_verdict:
            found[3, levels] = sk.diagnostics.diagnose(model).doubtful
    return found.reshape(4, -1)


def score(truth, usual, auto):
    """Score one cell's two intervals, from each sample's estimate, limits and verdict."""
    estimate, low, high, _ = usual
    error = np.abs(estimate - truth)
    reach = np.where(estimate < truth, high - estimate, estimate - low)
    shortfalls = np.nan_to_num(np.where(error > 0, error / reach, error), nan=np.inf, posinf=np.inf)
    # The needed length is the usual interval's, stretched until it covers 95%, and never shrunk.
    stretch = max(np.quantile(shortfalls, 0.95, method="higher"), 1)
    usual_lengths = lengths(usual)
    needed = stretch * np.median(usual_lengths)
    for method, fits in {"usual": usual, "auto": auto}.items():
        length, (_, low, high, doubted) = lengths(fits), fits
        yield {
            "method": method,
            "coverage": np.mean(np.isfinite(length) & (low <= truth) & (truth <= high)),
            "length": np.median(length) / needed if np.isfinite(needed) else np.nan,
            "over_usual": np.median(length) / np.median(usual_lengths),
            "wild": np.mean(length > WILD * np.maximum(stretch * usual_lengths, needed)),
            "doubted": pd.Series(doubted).mean(),
        }


def lengths(fits):
    return np.nan_to_num(fits[2] - fits[1], nan=np.inf, posinf=np.inf)


def list_analyses(scenario, population):
    yield from descriptive(scenario, population)
    yield from further_statistics(scenario, population)
    yield from models(scenario)


def descriptive(scenario, population):
    if "items" not in scenario:
        return
    shares = [item for item in scenario["items"] if population[item].dtype == bool]
    amounts = [item for item in scenario["items"] if item not in shares]
    for by in (None, *scenario["by"]):
        yield Analysis("means", "mean", amounts, by)
        yield Analysis("medians", "median", scenario["median"], by)
        yield Analysis("shares", "proportion", shares, by, usual=sk.ProportionInterval)


def further_statistics(scenario, population):
    if "standardized" in scenario:
        items, over, breakdown = scenario["standardized"]
        standardized = sk.Standardized(over, population[over].value_counts().to_dict())
        yield from (Analysis("standardized", standardized, items, by) for by in (None, breakdown))
    if "margins" in scenario:
        y, formula, family, factor, number = scenario["margins"]
        model, levels = sk.GLM(formula, family=family), sorted(population[factor].unique())
        margins = partial(Analysis, "margins", sk.Margins(model, factor), y)
        yield from (margins(), margins(contrast=lambda m: m[levels[-1]] / m[levels[0]]))
        yield Analysis("margins", sk.Margins(model, number, slope=True), y)
    if "poverty" in scenario:
        y, breakdown = scenario["poverty"]
        yield from (Analysis("poverty", sk.PovertyRate(), y, by) for by in (None, breakdown))
    if (name := "quintile_share_ratio") in scenario:
        y, breakdown = scenario[name]
        yield from (Analysis(name, name, y, by) for by in (None, breakdown))
    if "custom" in scenario:
        share = sk.CustomStatistic(share_of_total, share_of_total_influence)
        yield Analysis("custom", share, *scenario["custom"])
    if "survival" in scenario:
        time, event, times, breakdown = scenario["survival"]
        survival = sk.Survival(event, times)
        yield from (Analysis("survival", survival, time, by) for by in (None, breakdown))


def share_of_total(y, weights, inside):
    return weights @ (y * inside) / (weights @ y)


def share_of_total_influence(y, weights, inside):
    return y * (inside - share_of_total(y, weights, inside)) / (weights @ y)


def models(scenario):
    design = scenario["design"]
    usual = partial(sk.WaldInterval, df=design.get("strata", design["rows"]))
    slopes = partial(Analysis, usual=usual, is_scored=is_slope)
    if "model" in scenario:
        y, formula, family = scenario["model"]
        yield slopes("slopes", sk.GLM(formula, family=family), y)
    for family in ("ordinal", "multinomial"):
        if family in scenario:
            y, formula = scenario[family]
            yield slopes(family, sk.GLM(formula, family=family), y)
    if "cox" in scenario:
        time, formula, event = scenario["cox"]
        yield slopes("cox", sk.CoxModel(formula, event), time)


def is_slope(label):
    """Tell a slope from an intercept, or from an ordinal model's cut point."""
    return "Intercept" not in str(label) and "|" not in str(label)
