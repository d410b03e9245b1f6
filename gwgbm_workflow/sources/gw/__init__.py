"""Sources of GW triggers."""
