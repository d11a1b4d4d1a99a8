"""What all environments share: the Gymnasium API, settings, plans and the MILP builder."""
