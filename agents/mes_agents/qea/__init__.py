"""A quantum-inspired evolutionary algorithm under a GA."""
