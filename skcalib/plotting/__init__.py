"""Plots, in scikit-learn's Display style. They need the extra ``plot``."""

from skcalib.plotting._coverage import CoverageDisplay
from skcalib.plotting._design import PlanDisplay, WeightDisplay
from skcalib.plotting._intervals import IntervalDisplay, PivotDisplay
from skcalib.plotting._survival import SurvivalDisplay

__all__ = [
    "CoverageDisplay",
    "IntervalDisplay",
    "PivotDisplay",
    "PlanDisplay",
    "SurvivalDisplay",
    "WeightDisplay",
]
