"""The arithmetic of the weighting steps: new weights, and the map from scores to residuals.

`chain` defines a step and runs several. The other modules are the steps, and what they share.
"""
