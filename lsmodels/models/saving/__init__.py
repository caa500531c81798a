"""Saved fits: JSON and arrays in a zip file. docs/saved-fits.md describes the format."""
