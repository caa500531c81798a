"""Saved fits, as JSON and arrays in a zip file. This package knows no class: each declares its own record.

docs/saved-fits.md describes the format.
"""
