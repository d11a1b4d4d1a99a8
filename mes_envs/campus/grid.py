"""A campus's networks: who connects where, and the states that their loads give."""

from enum import auto
from typing import Any

import numpy as np

from mes_envs.campus.config import PLANT, CampusConfig, Connection
from mes_envs.core.columns import Columns
from mes_envs.hub.layout import NONE
from mes_envs.networks.base import Network, NotCompilable
from mes_envs.networks.config import NetworkSpec, Port
from mes_envs.networks.coupled import CoupledNetworks
from mes_envs.physics import networks
from mes_envs.physics.compiled.jit import bound


class Carrier(Columns):
    """What the three networks carry, in their order."""

    electricity = auto()
    gas = auto()
    heat = auto()


NODE_FIELDS = ("bus", "gas_junction", "heat_consumer")  # of a `Building`, by `Carrier`


def node_of(agent: Connection, carrier: int) -> int | None:
    """Where an agent connects to the network of a `Carrier`, if it does."""
    return getattr(agent, NODE_FIELDS[carrier], None)


class Grid:
    """The three networks, with a port for each connection.

    Args:
        config: The connections and the limits.
        nets: The power, the gas and the heat net.
        typical_kw: As (agents, `Carrier`), each agent's usual load.

    Attributes:
        networks: The compiled networks.
        ports: As (agents, `Carrier`), each connection's port, or `NONE`.
    """

    def __init__(self, config: CampusConfig, nets: list[Any], typical_kw: np.ndarray) -> None:
        self.ports = np.full((len(config.agents), len(Carrier)), NONE)
        ports: list[list[Port]] = [[] for _ in Carrier]
        for a, (name, agent) in enumerate(config.agents.items()):
            power_factor = 1.0 if name == PLANT else config.power_net.user_power_factor
            for c in Carrier:
                if (node := node_of(agent, c)) is not None:
                    self.ports[a, c], field = (
                        len(ports[c]),
                        f"{config.field_of(name)}.{NODE_FIELDS[c]}",
                    )
                    ports[c].append(Port(field, node, typical_kw[a, c], power_factor))
        try:
            self.networks = CoupledNetworks(
                "ac",
                NetworkSpec(nets[0], ports[Carrier.electricity], config.power_net, detailed=True),
                NetworkSpec(nets[1], ports[Carrier.gas], config.gas_net),
                NetworkSpec(nets[2], ports[Carrier.heat], config.heat_net),
                config.collapse_cost,
            )
        except NotCompilable as error:
            raise ValueError(
                f"{error.argument} has {error.what}, which the campus's compiled networks cannot "
                "represent. Remove it, or replace it by constant loads."
            ) from None

    def solve(self, load_kw: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Solve the networks for some cases.

        Args:
            load_kw: As (cases, agents, `Carrier`), what each agent draws.

        Returns:
            Each network's states as (cases, entries), and the costs as (cases, `Carrier`).
        """
        work = self.networks.workspace()
        assess = bound(networks.assess, self.networks.arrays, work)
        inputs = work.power_kw, work.gas_kw, work.heat_kw
        outputs = work.power_state, work.gas_state, work.heat_state
        loads = [load_kw[:, self.ports[:, c] != NONE, c] for c in Carrier]
        states = [np.empty((len(load_kw), len(state))) for state in outputs]
        costs = np.empty((len(load_kw), len(Carrier)))
        for case in range(len(load_kw)):
            for at_ports, load in zip(inputs, loads, strict=True):
                at_ports[:] = load[case]
            costs[case] = assess()[: len(Carrier)]
            for state, output in zip(states, outputs, strict=True):
                state[case] = output
        return states, costs


def usage_scales(network: Network) -> np.ndarray:
    """How far each entry of a state has gone towards its limits, in percent.

        usage = max((x - nominal) * upwards, (x - nominal) * downwards)

    Returns:
        `nominal`, `upwards` and `downwards`, as (entries, 3). Flows count from 0, voltages from 1,
            and pressures from the source's.
    """
    low, high, scale, levels, _ = network.limits
    level = 1.0 if network.argument == "power_network" else getattr(network, "head_kpa", scale)
    nominal = np.where(np.arange(len(low)) < levels, level, 0.0)
    room = np.column_stack([high - nominal, low - nominal])
    has_room = room * [1, -1] > 1e-6 * np.abs(nominal[:, None])
    return np.column_stack([nominal, np.divide(100, room, np.zeros(room.shape), where=has_room)])


def element_name(network: Network, entry: int) -> str:
    """The element that an entry of a network's state belongs to, in words."""
    place, is_power = network.places[entry], network.argument == "power_network"
    if isinstance(place, tuple):
        is_transformer = is_power and place[0] in network.net.trafo["hv_bus"].to_numpy()
        kind = "Transformer" if is_transformer else "Line" if is_power else "Pipe"
        return f"{kind} {place[0]}-{place[1]}"
    if entry < network.limits.levels:
        return f"Voltage at {place}" if is_power else f"Pressure at {place}"
    return f"Flow at {place}"
