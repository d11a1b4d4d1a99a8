"""Wrappers for environments that report constraint violation in `info["cost"]`."""

from mes_envs.wrappers._cost import FixedPenalty, SafetyStep

__all__ = ["FixedPenalty", "SafetyStep"]
