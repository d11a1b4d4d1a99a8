"""Devices and flows: compiled, pure, and written once for every environment. Private."""
