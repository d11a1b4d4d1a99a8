"""Stable-Baselines3's learners, with their hyperparameters in the TOML files, and its `VecEnv`."""

from mes_agents.sb3._vec_env import NativeVecEnv

__all__ = ["NativeVecEnv"]
