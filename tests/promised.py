"""What the promise tests need to know about each environment. Every id must have an entry.

Run this file to record the trajectory of an id that has none yet.
"""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import mes_data
from helpers import FIXTURES, play, random_actions


class Promised(NamedTuple):
    variants: list[dict]  # arguments to test beside the defaults; add new ones at the end
    published_hours: dict[str, int]  # columns of the data that are known this far ahead
    residuals: Callable  # (config, infos) -> balances that must be zero, by name
    slacks: Callable  # (config, infos) -> distances to the limits, by name


def _building_residuals(config, i):
    battery, tariff = config.battery, config.tariff
    floor = battery.min_soc * battery.capacity_kwh
    before = np.append(battery.initial_soc * battery.capacity_kwh, i.stored_kwh[:-1])
    kept = floor + (before - floor) * (1 - battery.self_discharge_per_hour)
    moved = i.charge_kw * battery.charge_efficiency - i.discharge_kw / battery.discharge_efficiency
    supplied = i.import_kw - i.export_kw + i.pv_kw + i.chp_power_kw + i.discharge_kw - i.charge_kw
    bills = i.import_bill + i.gas_bill + i.wear_bill + i.unmet_heat_bill
    return {
        "power": supplied - i.electricity_kw,
        "heat": i.chp_heat_kw + i.boiler_heat_kw + i.unmet_heat_kw - i.dumped_heat_kw - i.heat_kw,
        "gas": i.chp_fuel_kw + i.boiler_fuel_kw - i.gas_kw,
        "boiler": i.boiler_fuel_kw * config.boiler.efficiency - i.boiler_heat_kw,
        "battery": kept + moved - i.stored_kwh,
        "battery loss": before + i.charge_kw - i.discharge_kw - i.battery_loss_kw - i.stored_kwh,
        "one way at a time": i.charge_kw * i.discharge_kw + i.import_kw * i.export_kw,
        "import bill": i.import_kw * i.import_price - i.import_bill,
        "export revenue": i.export_kw * i.export_price - i.export_revenue,
        "gas bill": i.gas_kw * i.gas_price - i.gas_bill,
        "wear": (i.charge_kw + i.discharge_kw) * battery.wear_per_kwh - i.wear_bill,
        "unmet heat": i.unmet_heat_kw * tariff.unmet_heat_per_kwh - i.unmet_heat_bill,
        "credit at the end only": i.storage_credit[:-1],
        "profit": i.export_revenue + i.storage_credit - bills - i.profit,
        "cost": i.cost,
        "signs": np.minimum(i.filter(like="_kw").to_numpy(), 0),
        **{name: np.minimum(slack, 0) for name, slack in _building_slacks(config, i).items()},
    }


def _building_slacks(config, i):
    battery = config.battery
    return {
        "empty": i.stored_kwh - battery.min_soc * battery.capacity_kwh,
        "full": battery.max_soc * battery.capacity_kwh - i.stored_kwh,
        "charge limit": battery.power_kw - i.charge_kw,
        "discharge limit": battery.power_kw - i.discharge_kw,
        "boiler limit": config.boiler.capacity_kw - i.boiler_heat_kw,
        "CHP power limit": config.chp.capacity_kw - i.chp_power_kw,
        "CHP heat limit": config.chp.capacity_kw * 135.6 / 125.8 - i.chp_heat_kw,
    }


def _community_residuals(config, i):
    tariff, short = config.tariff, np.maximum(i.electricity_imbalance_kw, 0)
    supplied = i.purchase_kw + i.electricity_imbalance_kw + i.chp_power_kw + i.pv_kw + i.wind_kw
    made = i.chp_heat_kw + i.heat_imbalance_kw - i.heat_store_kw - i.heat_loss_kw
    sales = sum(i[f"{c}_price"] * i[f"{c}_sold_kw"] for c in ("electricity", "gas", "heat"))
    heat_fine = np.where(
        i.heat_imbalance_kw > 0, tariff.heat_shortfall_penalty, -tariff.heat_surplus_penalty
    )
    fines = tariff.electricity_imbalance_penalty * i.electricity_imbalance_kw.abs()
    residuals = {
        "power": supplied - i.battery_kw - i.electricity_sold_kw,
        "heat": made - i.heat_sold_kw,
        "revenue": sales - i.revenue,
        "electricity bill": (i.purchase_kw + short) * i.wholesale_electricity_price
        - i.electricity_bill,
        "gas bill": (i.gas_sold_kw + i.chp_fuel_kw) * i.wholesale_gas_price - i.gas_bill,
        "penalty": fines + heat_fine * i.heat_imbalance_kw - i.imbalance_penalty,
        "credit at the end only": i.storage_credit[:-1],
        "profit": sales
        + i.storage_credit
        - i.electricity_bill
        - i.gas_bill
        - i.imbalance_penalty
        - i.profit,
        "cost": i.cost_power + i.cost_gas + i.cost_heat - i.cost,
    }
    for name in ("battery", "heat_store"):
        store, flow, level = getattr(config, name), i[f"{name}_kw"], i[f"{name}_kwh"]
        before = np.append(store.initial_soc * store.capacity_kwh, level[:-1])
        moved = np.where(flow > 0, flow * store.efficiency, flow / store.efficiency)
        residuals[name] = before * (1 - store.self_discharge_per_hour) + moved - level
    return residuals | {n: np.minimum(s, 0) for n, s in _community_slacks(config, i).items()}


def _community_slacks(config, i):
    slacks = {
        f"{name} network": 1.0 * (i[f"cost_{name}"] == 0) for name in ("power", "gas", "heat")
    }
    for name in ("battery", "heat_store"):
        store, level = getattr(config, name), i[f"{name}_kwh"]
        slacks |= {f"{name} empty": level, f"{name} full": store.capacity_kwh - level}
        slacks[f"{name} power"] = store.power_kw - i[f"{name}_kw"].abs()
    return slacks


PROMISED = {
    "MES/BIES-v0": Promised(
        variants=[
            {"forecast": "none", "episode_days": 2, "config": {"tariff.kind": "time-of-use"}},
            {"forecast": "perfect"},
            {"config": {"multipliers": {"noise": 0.05, "pv": 1.1}}},
        ],
        published_hours={"electricity_price": 24, "gas_price": 1},
        residuals=_building_residuals,
        slacks=_building_slacks,
    ),
    "MES/ICES-v0": Promised(
        variants=[
            {
                "network_model": "lindistflow",
                "chp_model": "fixed-ratio",
                "config": {"gas_net.friction": "constant", "multipliers.wind": 1.5},
            },
        ],
        # The hour's demand and forecasts are announced to the operator as it begins.
        published_hours=dict.fromkeys(mes_data.COLUMNS, 1) | {"electricity_price": 24},
        residuals=_community_residuals,
        slacks=_community_slacks,
    ),
}

if __name__ == "__main__":
    for id_, promised in PROMISED.items():
        path, arrays = FIXTURES / "trajectories" / f"{id_.removeprefix('MES/')}.npz", {}
        for number, variant in enumerate([{}, *promised.variants]):
            env = gym.make(id_, **variant)
            actions = random_actions(env, env._problem.horizon, number)
            observations, rewards, infos = play(env, actions, seed=number)
            parts = {"actions": actions, "observations": observations, "rewards": rewards}
            parts |= {"profits": infos["profit"].to_numpy(), "costs": infos["cost"].to_numpy()}
            arrays |= {f"{name}_{number}": value for name, value in parts.items()}
        recorded = dict(np.load(path)) if path.exists() else {}
        np.savez_compressed(path, **(arrays | recorded))  # what was recorded before stays
