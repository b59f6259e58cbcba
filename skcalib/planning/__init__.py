"""Formulas for planning a survey, from Murthy and from Tracy, Singh and Arnab."""

from skcalib.planning._moments import moment_calibration_variance
from skcalib.planning._sigma import estimate_sigma
from skcalib.planning._subsamples import (
    efficiency_loss,
    expected_length_ratio,
    length_distribution,
    length_ratio_distribution,
    subsamples_needed,
    variance_of_variance,
)

__all__ = [
    "efficiency_loss",
    "estimate_sigma",
    "expected_length_ratio",
    "length_distribution",
    "length_ratio_distribution",
    "moment_calibration_variance",
    "subsamples_needed",
    "variance_of_variance",
]
