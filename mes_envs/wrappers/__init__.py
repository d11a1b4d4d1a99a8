"""Wrappers for `info["cost"]`, for discrete actions, and for observations by name."""

from mes_envs.wrappers._cost import FixedPenalty, SafetyStep
from mes_envs.wrappers._spaces import DictObservation, DiscreteActions

__all__ = ["DictObservation", "DiscreteActions", "FixedPenalty", "SafetyStep"]

for _name in __all__:  # a stored spec names its wrappers' module, so that must be the public one
    globals()[_name].__module__ = __name__
