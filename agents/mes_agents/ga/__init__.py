"""Genetic algorithms for design, on pymoo."""
