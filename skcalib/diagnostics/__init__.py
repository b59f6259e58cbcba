"""Will the interval cover? Verdicts on a fit, and rules based on skewness."""

from skcalib.diagnostics._skewness import (
    edgeworth_coverage_error,
    minimum_sample_size,
    residual_moments,
    take_all_cutoff,
)
from skcalib.diagnostics._verdict import Verdict, diagnose

__all__ = [
    "Verdict",
    "diagnose",
    "edgeworth_coverage_error",
    "minimum_sample_size",
    "residual_moments",
    "take_all_cutoff",
]
