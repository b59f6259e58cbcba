"""Intervals: each turns an analysis into limits."""
