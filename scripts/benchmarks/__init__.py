"""The parts of `python scripts/benchmark.py`."""
