"""Seeded analyses of the schools, drawn from the catalogue, and ways to disguise them."""

import re
import reprlib
import traceback
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from sklearn.base import BaseEstimator, clone

import skcalib as sk
from tests import catalogue
from tests.schools import chain

STATISTICS = catalogue.statistics()
STEPS = catalogue.steps() + catalogue.step_variants()
N_ROWS = 160

# Designs. Each returns the sampled rows, with a stratum, a cluster and a weight, and the keywords.


@cache
def population():
    frame = catalogue.with_outcomes(catalogue.POPULATION).drop(columns=["enroll", "emer", "cname"])
    return frame.assign(stratum=frame["stype"], part=np.resize(["east", "west"], len(frame)))


def _by_type(rng):
    """Draw simple random samples of each school type, and group them in clusters of ten."""
    frame = population()
    sizes = frame["stype"].value_counts()
    wanted = pd.Series({"E": N_ROWS // 2, "H": N_ROWS // 4, "M": N_ROWS // 4})
    rows = [rng.choice(np.flatnonzero(frame["stype"] == k), n, False) for k, n in wanted.items()]
    data = frame.iloc[np.concatenate(rows)].reset_index(drop=True)
    return data.assign(
        psu=data.index // 10, size=data["stype"].map(sizes), w=data["stype"].map(sizes / wanted)
    )


def _uneven(rng):
    data = _by_type(rng)
    return data.assign(w=data["w"] * rng.uniform(0.7, 1.3, len(data)))


def simple(rng):
    data = population().sample(N_ROWS, random_state=rng).reset_index(drop=True)
    return data, {"population_size": len(population())}


def weighted(rng):
    return _uneven(rng), {"sample_weight": "w"}


def stratified(rng):
    return _by_type(rng), {"strata": "stratum", "population_size": "size", "sample_weight": "w"}


def clustered(rng):
    return _uneven(rng), {"strata": "stratum", "clusters": "psu", "sample_weight": "w"}


def two_stage(rng):
    data = _by_type(rng).eval("n_clusters = size // 50").assign(cluster_size=50)
    stages = {"clusters": ["psu", "snum"], "population_size": ["n_clusters", "cluster_size"]}
    return data, {"strata": "stratum", **stages}


def unequal(rng):
    data = _uneven(rng).eval("chance = 1 / w")
    return data, {"strata": "stratum", "inclusion_probability": "chance"}


def poisson(rng):
    data = _uneven(rng).eval("chance = 1 / w")
    return data, {"inclusion_probability": "chance", "joint_probabilities": "independent"}


def two_phase(rng):
    data, keywords = stratified(rng)
    return data.assign(measured=rng.random(len(data)) < 0.8), keywords | {"phase2": "measured"}


def supplied(rng):
    """Give a file with the weights of a jackknife that drops every eleventh row."""
    data = _uneven(rng)
    replicates = {f"r{k}": data["w"] * (data.index % 11 != k) * 11 / 10 for k in range(11)}
    keywords = {"sample_weight": "w", "replicate_weights": list(replicates)}
    return pd.concat([data, pd.DataFrame(replicates)], axis=1), keywords


DESIGNS = [
    simple,
    weighted,
    stratified,
    clustered,
    two_stage,
    unequal,
    poisson,
    two_phase,
    supplied,
]


@dataclass(frozen=True)
class Case:
    """A sample and all that is needed to analyse it."""

    data: object
    design: dict
    steps: list
    interval: object
    y: object
    #: The keywords that choose the results.
    asked: dict
    is_smooth: bool

    def __repr__(self):
        keywords = reprlib.Repr()
        keywords.maxdict = 9
        described = keywords.repr(self.asked | self.design)
        return f"Case({self.steps}, {self.interval}, y={self.y!r}, {described})"

    def estimator(self):
        return chain(*self.steps, self.interval) if self.steps else clone(self.interval)

    def fit(self, **changes):
        return self.estimator().fit(self.data, self.y, **self.design | self.asked | changes)

    def with_options(self, **options):
        return replace(self, interval=clone(self.interval).set_params(**options))

    @property
    def is_random(self):
        """Whether it draws random numbers, which fall on other units in another order."""
        seeds = [v for k, v in self.interval.get_params().items() if k.endswith("random_state")]
        return any(seed is not None for seed in seeds)


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _interval(rng, design):
    """Draw the recommended interval, Wald's or any other, each a third of the time."""
    others = [interval for interval, _ in catalogue.intervals()]
    interval = clone(_pick(rng, [sk.AutoInterval(), sk.WaldInterval(), _pick(rng, others)]))
    if isinstance(interval, sk.BootstrapTInterval):
        interval.n_replicates = 39  # The fewest that give 95% limits.
    if "variance" in interval.get_params():
        if "replicate_weights" in design:
            interval.variance = sk.SuppliedReplicates("jackknife")
        elif rng.random() < 0.5 and "clusters" in design:
            interval.variance = _pick(rng, [sk.Jackknife(), sk.Bootstrap(12, random_state=0)])
        else:
            interval.variance = "taylor"  # A jackknife by rows would take too long.
    return interval


@cache
def _sample(design, seed):
    data, keywords = design(np.random.default_rng(seed))
    return data.assign(group=data.index % 4), keywords


def draw(number, rng, designs=DESIGNS, steps=STEPS):
    """Yield cases of one statistic, some of which will be refused.

    Successive numbers go through the statistics, and at another pace through the steps.
    """
    entry = list(STATISTICS.values())[number % len(STATISTICS)]
    for attempt in range(60):
        data, design = _sample(_pick(rng, designs), number // len(STATISTICS))
        turn = (number + number // len(STATISTICS) + attempt // 6) % (len(steps) + 3)
        chosen = steps[turn : turn + 1]
        if chosen and rng.random() < 0.3:
            chosen = [_pick(rng, steps), *chosen]
        interval = _interval(rng, design)
        options = {"statistic": entry.statistic, **entry.options}
        if not options.keys() <= interval.get_params().keys():
            continue
        is_profiled = isinstance(interval, sk.EstimatingFunctionInterval)
        if is_profiled and not isinstance(entry.statistic, str) and interval.variance != "taylor":
            continue  # Each step of the search for a limit would pass over every replicate.
        if type(interval) in catalogue.NEED_SUBSAMPLES:
            design = design | {"subsamples": "group"}
        selection = _pick(rng, [{}, {"by": "part"}, {"domain": "large"}])
        yield Case(
            data,
            design,
            [_with_population(clone(step).set_params(statistic="mean")) for step in chosen],
            interval.set_params(**options),
            entry.y,
            entry.keywords | selection,
            entry.is_smooth,
        )


def _with_population(step):
    if getattr(step, "population", None) is not None:
        step.population = population()
    return step


def attempt(call):
    """Return the result, or None if the package refused on purpose. Any other error is a fault."""
    try:
        return call()
    except ValueError as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        if "skcalib" in origin.filename and origin.line.startswith("raise"):
            return None
        raise


# Disguises, none of which may change a result.

AWKWARD_NAMES = [
    *("Intercept", "C", "I", "y", "X", "index", "estimate", "count", "term", "level", "lambda"),
    *("a b", "a:b", "a+b", "cost ($)", "cost (%)", "=1+1", "x[0]", "it's", "größe", "年齢"),
    *("__missing__", "0", "1.5", "None", "nan", "a.b", "a_b", "by", "domain", "contrast"),
]
# In sorted order, so that a model's reference level and the order of the results stay.
AWKWARD_LEVELS = sorted(
    ["=> 65", "18-24", "5+", "Intercept", "T.x]", "__missing__", "a:b", "it's", "meals", "é", "w"]
)


def substitute(value, words):
    """Replace the names of columns and levels, wherever they stand in some options."""
    if isinstance(value, str):
        if value in words:
            return words[value]
        if " + " not in value:
            return value
        return re.sub(r"[\w.]+", lambda m: f"`{words[m[0]]}`" if m[0] in words else m[0], value)
    if isinstance(value, BaseEstimator):
        return type(value)(**{k: substitute(v, words) for k, v in value.get_params(False).items()})
    if isinstance(value, dict):
        return {substitute(k, words): substitute(v, words) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(substitute(item, words) for item in value)
    if isinstance(value, pd.Series):
        return value.rename(words).rename_axis(substitute(value.index.name, words))
    if isinstance(value, pd.DataFrame):
        texts = [name for name in value if pd.api.types.is_string_dtype(value[name])]
        levels = {name: value[name].map(words) for name in texts}
        return value.assign(**levels).rename(columns=words)
    return value


def with_awkward_names(case, rng):
    """Rename the columns, and the levels of those that hold text."""
    columns = [name for name in case.data if not re.fullmatch(r"r\d+|size", name)]
    words = dict(zip(columns, rng.permutation(AWKWARD_NAMES).tolist(), strict=False))
    texts = [name for name in columns if pd.api.types.is_string_dtype(case.data[name])]
    for levels in sorted({tuple(sorted(set(case.data[name]))) for name in texts}):
        new = sorted(rng.choice(AWKWARD_LEVELS, len(levels), replace=False).tolist())
        words |= dict(zip(levels, new, strict=True))
    design, asked = (
        {keyword: substitute(value, words) for keyword, value in keywords.items()}
        for keywords in (case.design, case.asked)
    )
    data, steps, interval, y = substitute([case.data, case.steps, case.interval, case.y], words)
    return Case(data, design, steps, interval, y, asked, case.is_smooth)


def with_other_types(case, rng):
    """Store each column as another type, in one of the frame libraries."""
    choices = {
        "b": ["boolean", "bool[pyarrow]", object, bool],
        "i": ["Int64", "int64[pyarrow]", float, np.int32],
        "f": ["Float64", "double[pyarrow]", object, float],
        "O": ["category", "string", object],
    }
    types = {name: _pick(rng, choices[column.dtype.kind]) for name, column in case.data.items()}
    libraries = [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas]
    if not case.is_random:  # A lazy frame has no order of its own.
        libraries.append(lambda frame: pl.from_pandas(frame).lazy())
    library = _pick(rng, libraries)
    return replace(case, data=library(case.data.astype(types).reset_index(drop=True)))
