"""A particle swarm with crossover and mutation."""
