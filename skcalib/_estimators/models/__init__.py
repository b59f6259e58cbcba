"""What a fitted regression offers beyond its coefficients."""
