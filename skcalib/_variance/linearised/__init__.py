"""The variance by Taylor linearisation.

`scores` is the way in, and holds the direct calculation. `sparse_scores` and `tabled_scores`
reach the same numbers faster for many domains after weighting steps, with the help of
`step_columns`. `covariance` serves many results at once, and `simple_random` the design effect.
"""
