"""Joint search for weak gravitational-wave and gamma-ray triggers (Pillas et al., arXiv:2306.04373)."""

__version__ = "1.1.0"
