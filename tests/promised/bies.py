"""Building dispatch."""

import numpy as np

from promised.kind import Promised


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


BUILDING = Promised(
    variants=[
        {"forecast": "none", "episode_days": 2, "config": {"tariff.kind": "time-of-use"}},
        {"forecast": "perfect"},
        {"config": {"multipliers": {"noise": 0.05, "pv": 1.1}}},
    ],
    published_hours={"electricity_price": 24, "gas_price": 1},
    residuals=_building_residuals,
    slacks=_building_slacks,
)
