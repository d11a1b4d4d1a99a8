"""NSGA-II, from pymoo."""
