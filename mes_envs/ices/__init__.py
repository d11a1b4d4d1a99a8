"""The network-constrained community, `MES/ICES-v0`."""

from mes_envs.ices._config import ICESConfig
from mes_envs.ices._env import ICESEnv
from mes_envs.ices._networks.default import gas_network, heat_network, power_network
from mes_envs.ices._vector import ICESVectorEnv

__all__ = ["ICESConfig", "ICESEnv", "ICESVectorEnv", "gas_network", "heat_network", "power_network"]
