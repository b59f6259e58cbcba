"""Turn the user's frames, labels and options into checked arrays and codes."""
