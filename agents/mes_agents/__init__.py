"""Baseline agents for the mes-gym environments. Torch loads only when an agent needs it."""

from mes_agents._registry import make
from mes_agents.experiments._run import Run, load
from mes_agents.experiments._training import train

__all__ = ["Run", "load", "make", "train"]
