"""Constrained learners on Stable-Baselines3, for any environment with `info["cost"]`."""

from mes_agents.safe._l_sac import LSAC
from mes_agents.safe._pd_td3 import PDTD3, SDDPG
from mes_agents.safe._td3_penalty import TD3Penalty

__all__ = ["LSAC", "PDTD3", "SDDPG", "TD3Penalty"]
