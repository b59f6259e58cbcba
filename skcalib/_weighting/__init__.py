"""Steps that give new weights, and the map from scores to residuals."""
