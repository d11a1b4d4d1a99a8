"""Each agent's hub: its site, joined to the campus's networks, on its own table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from mes_envs.campus.config import PLANT, CampusConfig
from mes_envs.campus.grid import NODE_FIELDS, Carrier, node_of
from mes_envs.hub.problem import Operation

_HEAT_PRICE = "district_heat_price"
_DEAREST_GAS = 1000.0  # per kWh: the end of the straight line from gas prices to heat prices


def hub_of(config: CampusConfig, name: str, table: pd.DataFrame, **arguments: Any) -> Operation:
    """The hub of a building or the plant. `arguments` are the others of `Operation`.

    A site with district heat gets a market for it. One that can buy from several networks gets a
    purchase limit on each, so that its agent can choose between them.
    """
    agent, changes = config.agents[name], dict[str, Any]()
    site = config.sites[agent.site]
    bought = [
        c for c, m in site.markets.items() if c in Carrier.names() and m.buy_price is not None
    ]
    with _named(config, name):
        if "heat" in site.markets:
            raise ValueError("Its site has a market for heat, which the campus makes. Remove it.")
        if node_of(agent, Carrier.heat) is not None:
            points = [[0.0, 0.0], [_DEAREST_GAS, _DEAREST_GAS * config.heat_price_ratio]]
            changes[f"profiles.{_HEAT_PRICE}"] = {"of": "gas_import_price", "points": points}
            changes["markets.heat.buy_price"] = _HEAT_PRICE
            bought.append("heat")
        changes |= {f"markets.{carrier}.limited": True for carrier in bought if len(bought) > 1}
        if name == PLANT:
            changes["serves"] = ["heat"]
        if config.fitted and name in config.fitted:
            changes["fitted"] = [config.fitted[name].site.model_dump()]
        hub = Operation(site, table, config=changes, **arguments)
        for carrier in Carrier:
            if carrier.name in hub.plants[0].config.markets and node_of(agent, carrier) is None:
                raise ValueError(
                    f"Its site trades {carrier.name}. Give it a {NODE_FIELDS[carrier]}."
                )
    return hub


@contextmanager
def _named(config: CampusConfig, name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{config.field_of(name)}: {error}") from None
