"""Results of the Fermi-GBM Targeted Search: one file per window (v1.0, v1.1), or merged over a whole run."""
