"""Certified optima of the design cases."""
