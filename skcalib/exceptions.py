"""Errors and warnings."""

__all__ = [
    "CalibrationError",
    "LabelWarning",
    "SurveyWarning",
    "UnboundedIntervalWarning",
    "UndefinedResultWarning",
    "VarianceWarning",
    "WeightWarning",
]


class CalibrationError(ValueError):
    """No weights were found that meet the targets and the bounds."""


class SurveyWarning(UserWarning):
    """Base class of the warnings about a doubtful result."""


class LabelWarning(SurveyWarning):
    """Labels that count as different may have been meant as one."""


class UnboundedIntervalWarning(SurveyWarning):
    """The sample does not bound the interval, so a limit is infinite."""


class UndefinedResultWarning(SurveyWarning):
    """The sample is too thin for some results, which are NaN."""


class VarianceWarning(SurveyWarning):
    """The variance estimate may mislead."""


class WeightWarning(SurveyWarning):
    """The weights may not do what was wanted: some are negative, say."""
