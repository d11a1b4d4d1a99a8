"""The agents that every environment has: random, naive and reference."""
