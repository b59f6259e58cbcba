"""Variance by linearisation: the design's variance of the total of a statistic's scores."""
