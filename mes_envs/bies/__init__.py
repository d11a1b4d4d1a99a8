"""Building dispatch, `MES/BIES-v0`."""

from mes_envs.bies._config import BIESConfig
from mes_envs.bies._env import BIESEnv
from mes_envs.bies._vector import BIESVectorEnv

__all__ = ["BIESConfig", "BIESEnv", "BIESVectorEnv"]
