"""Variance by replication: the spread of a statistic over sets of replicate weights."""
