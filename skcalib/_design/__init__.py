"""How the sample was drawn, and the sums of squares that give a total's variance.

`record.make_design` builds the `Design` from one `Draw` a stage. The design gives one `Stage` for
each sum of squares, which `variance` evaluates on any scores.
"""
