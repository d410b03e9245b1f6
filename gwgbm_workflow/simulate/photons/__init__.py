"""Simulated Fermi-GBM photons, with the orbit and the response that go with them."""
