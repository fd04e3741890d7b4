"""Checks of single values, arrays and resources, and the pickle format."""
