"""Between actions and set-points. An action says how far to depart from following the forecast.

The bill has a kink wherever a device just meets a load. This mapping puts each kink at a fixed
action, so that an agent learns when to follow a load instead of learning to copy its forecast.
"""

import numpy as np

from mes_envs.physics import _chp
from mes_envs.physics._jit import inlined, jit

NAMES = ("chp_power", "chp_heat", "battery", "boiler")

_OFF_BELOW = -0.5  # the power action under which the CHP unit is off
_SLOPE = 0.05  # of the response at a centre, where single kilowatts matter
_RADIUS = (4 * _SLOPE / (3 * (1 - _SLOPE))) ** 0.5


@inlined
def set_points(
    action: np.ndarray,
    region: np.ndarray,
    battery_kw: float,
    boiler_kw: float,
    net_load_kw: float,
    heat_load_kw: float,
) -> tuple[float, float, float, float]:
    """CHP power, CHP heat, battery and boiler in kW, given the forecasts of the two loads."""
    heat = _around(action[1], 0.0, heat_load_kw, region[-1, 0])
    low, high = _chp.power_range(region, heat)
    power = _around(action[0] / -_OFF_BELOW if action[0] < 0 else action[0], low, net_load_kw, high)
    if action[0] < _OFF_BELOW:
        power, heat = 0.0, 0.0
    sign = 1.0 if action[2] > 0 else -1.0
    battery = sign * _around(2 * abs(action[2]) - 1, 0.0, sign * (power - net_load_kw), battery_kw)
    return power, heat, battery, _around(action[3], 0.0, heat_load_kw - heat, boiler_kw)


@jit
def actions_for(
    wanted: np.ndarray,
    region: np.ndarray,
    battery_kw: float,
    boiler_kw: float,
    net_load_kw: np.ndarray,
    heat_load_kw: np.ndarray,
) -> np.ndarray:
    """The inverse of `set_points`, row by row. What is out of range is cut to its limit."""
    actions = np.zeros((len(wanted), len(NAMES)), np.float32)
    for row, action in enumerate(actions):
        power, heat, battery, boiler = wanted[row]
        net_load, heat_load = net_load_kw[row], heat_load_kw[row]
        if power > 0:
            heat = min(max(heat, 0.0), region[-1, 0])
            low, high = _chp.power_range(region, heat)
            power = min(max(power, low), high)
            share = _action_at(power, low, net_load, high)
            action[0] = share * -_OFF_BELOW if share < 0 else share
            action[1] = _action_at(heat, 0.0, heat_load, region[-1, 0])
        else:
            power, heat, action[0] = 0.0, 0.0, -1.0
        sign = np.sign(battery)
        action[2] = (
            sign * (_action_at(abs(battery), 0.0, sign * (power - net_load), battery_kw) + 1) / 2
        )
        action[3] = _action_at(boiler, 0.0, heat_load - heat, boiler_kw)
    return actions


@inlined
def _around(action: float, low: float, centre: float, high: float) -> float:
    """`low` at -1, `centre` at 0 and `high` at 1, along a cubic."""
    centre = min(max(centre, low), high)
    action = min(max(action, -1.0), 1.0)
    share = action * (_SLOPE + (1 - _SLOPE) * action * action)
    return min(max(centre + share * (high - centre if action > 0 else centre - low), low), high)


@inlined
def _action_at(value: float, low: float, centre: float, high: float) -> float:
    """The inverse of `_around`: the cubic's one real root."""
    centre = min(max(centre, low), high)
    reach = high - centre if value > centre else centre - low
    share = min(max((value - centre) / reach, -1.0), 1.0) if reach > 0 else 0.0
    return _RADIUS * np.sinh(np.arcsinh(3 * share / (_SLOPE * _RADIUS)) / 3)
