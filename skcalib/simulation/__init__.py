"""Draw samples from a known population, and see how methods fare on them."""

from skcalib.planning._drawing import DrawnSample
from skcalib.simulation._compare import compare, simulate
from skcalib.simulation._samplers import (
    ClusterSampler,
    SimpleSampler,
    StratifiedSampler,
    SystematicPPSSampler,
    TwoPhaseSampler,
)
from skcalib.simulation._summary import summarize
from skcalib.simulation._targets import population_targets

__all__ = [
    "ClusterSampler",
    "DrawnSample",
    "SimpleSampler",
    "StratifiedSampler",
    "SystematicPPSSampler",
    "TwoPhaseSampler",
    "compare",
    "population_targets",
    "simulate",
    "summarize",
]
