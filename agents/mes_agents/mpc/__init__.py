"""Model predictive control of the building."""
