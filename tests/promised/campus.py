"""The campus. Each hub's own equations are tested on `MES/Hub-v0`, so these are what joins them."""

import numpy as np

from promised.hub import HUB
from promised.kind import Promised

NETWORKS = ["cost_power", "cost_gas", "cost_heat"]


def _residuals(config, i):
    def total(name):
        return sum(i[f"{agent}_{name}"] for agent in config.agents)

    heat_loss_kw = -total("heat_kw")
    return {
        "profit": total("profit") - i.profit,
        "cost": i[NETWORKS].sum(axis=1) + i.cost_unserved - i.cost,
        "constant loss of heat": heat_loss_kw - heat_loss_kw[0],
        "only the plant burns gas": total("gas_kw") - i.plant_gas_kw,
        "signs": np.minimum(np.c_[i[NETWORKS], i.cost_unserved, heat_loss_kw, i.plant_gas_kw], 0),
    }


def _slacks(config, i):
    return {
        name: np.maximum(100 - i[f"{name}_usage_percent"], 0) for name in ("power", "gas", "heat")
    }


CAMPUS = Promised(
    variants=[{"control": "local", "episode_days": 1}],
    published_hours=HUB.published_hours,
    residuals=_residuals,
    slacks=_slacks,
    small={"episode_days": 1},
)
