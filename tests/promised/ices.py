"""The community."""

import numpy as np

import mes_data
from promised.kind import Promised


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


COMMUNITY = Promised(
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
)
