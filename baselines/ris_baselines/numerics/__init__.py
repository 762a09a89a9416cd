"""Numerical machinery that knows no system."""
