"""Sources of gamma-ray triggers."""
