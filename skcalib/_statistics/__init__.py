"""Estimates and their scores. Every statistic works with every interval."""
