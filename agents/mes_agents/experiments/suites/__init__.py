"""Fixed lists of tasks: their files, the measurement of one task, and what ships of them."""
