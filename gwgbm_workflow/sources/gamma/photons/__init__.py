"""Gamma-ray triggers made from Fermi-GBM's photons, by the likelihood of the Targeted Search."""
