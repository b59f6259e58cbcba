"""Variance by repeating the whole estimation on replicates of the sample."""
