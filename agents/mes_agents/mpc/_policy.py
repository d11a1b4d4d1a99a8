"""Each hour: solve the reference's program on the forecast, and play its first hour."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mes_envs._core.settings import Settings
from mes_envs.bies import _dynamics, _reference
from mes_envs.bies._problem import Building
from mes_envs.bies._site import SERIES


class MPCOptions(Settings):
    """`corrected=False` plans on the raw forecast."""

    horizon_hours: Annotated[int, Field(ge=1, le=24)] = 24
    gap: Annotated[float, Field(gt=0, lt=1)] = 0.005
    corrected: bool = True


class MPC:
    """It knows the observation and `env.outlook()`, and nothing else of the episode.

    Two corrections to the forecast are fitted on validation days. At each lead, a share of the
    last error is expected to persist. And the coming hour's heat gets the margin that balances
    unmet against dumped heat.
    """

    Options = MPCOptions

    def __init__(self, env: Any, seed: int, options: MPCOptions) -> None:
        self._env, self._options = env.unwrapped, options
        self._building: Building = self._env._problem
        self._persistence, self._heat_factor = np.zeros((24, len(SERIES))), 1.0
        if options.corrected:
            self._persistence, self._heat_factor = _corrections(self._building.for_tuning())

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        building, seen = self._building, self._building.layout.decode(observation)
        hours = self._env.outlook().to_numpy(copy=True)[: self._options.horizon_hours]
        hours[:, :3] = _corrected(hours[:, :3], _last_errors(seen), self._persistence[: len(hours)])
        hours[0, _dynamics.HEAT] *= self._heat_factor
        usable_kwh = (seen["state_of_charge"] + 1) / 2 * building.plant.room_kwh
        chp_kw = building.config.chp.capacity_kw or 0.0
        plan = _reference.dispatch(building.plant, chp_kw, hours, usable_kwh, self._options.gap)
        power, heat, battery, boiler = plan.set_points[0]
        return self._env.action_for(
            chp_power_kw=power, chp_heat_kw=heat, battery_kw=battery, boiler_heat_kw=boiler
        )


def _last_errors(seen: dict[str, np.ndarray]) -> np.ndarray:
    none = np.zeros_like(seen["time_left"])
    return np.stack([seen.get(f"last_{name}_error", none) for name in SERIES], axis=-1)


def _corrected(forecast: np.ndarray, error: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    """A forecast of zero stays zero: that is night, or a plant that is shut."""
    return np.maximum(forecast + persistence * error, 0.0) * (forecast > 0)


def _corrections(days: Building) -> tuple[np.ndarray, float]:
    """The persistence of errors by lead and series, and the factor on the coming hour's heat."""
    everyone = np.arange(len(days.starts))
    hours, seen, forecasts = days.episodes.tapes(everyone, everyone)
    last, actual = _last_errors(days.layout.decode(seen[:, :-1])), hours[..., :3]
    persistence = np.zeros((24, len(SERIES)))
    for lead in range(24):  # least squares through the origin
        error, issued = last[:, : 24 - lead], forecasts[:, : 24 - lead, lead]
        moment = (error * (actual[:, lead:] - issued)).sum(axis=(0, 1))
        persistence[lead] = moment / np.maximum((error**2).sum(axis=(0, 1)), 1e-12)
    persistence = np.minimum.accumulate(persistence.clip(0, 1))

    heat = _corrected(forecasts[:, :, 0], last, persistence[0])[..., _dynamics.HEAT]
    factors = np.linspace(0.8, 1.5, 141)
    made = factors[:, None, None] * heat
    bills = made * hours[..., _dynamics.GAS_PRICE] / days.plant.boiler_efficiency
    bills += np.maximum(hours[..., _dynamics.HEAT] - made, 0.0) * days.plant.unmet_heat_per_kwh
    return persistence, float(factors[bills.sum(axis=(1, 2)).argmin()])
