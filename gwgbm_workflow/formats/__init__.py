"""FITS, tables, times and segments as users bring them. Nothing here knows an instrument."""
