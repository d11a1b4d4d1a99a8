"""Model predictive control of any hub, with the MILP that also gives its reference."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from mes_envs.core import Settings
from mes_envs.design import Dispatcher, Reserve
from mes_envs.hub import reference
from mes_envs.hub.plant import Plant
from mes_envs.hub.program import HourlyProgram
from mes_envs.hub.series import HOURS_PER_WEEK, Series
from mes_envs.hub.survey import stored_values, survey_without_peaks

_REVALUE_HOURS = 12  # how often the value of stored energy is estimated again


class ForesightOptions(Settings):
    """How far and how cautiously a controller looks ahead. They were tuned on validation weeks.

    Attributes:
        horizon_hours: How many hours each plan covers.
        load_margin: The forecast loads of later hours are raised by this share.
        peak_weight: A plan pays the share of a peak charge that its hours have of those left in the
            episode, times this, and at most the whole.
    """

    horizon_hours: Annotated[int, Field(ge=1, le=24)] = 24
    load_margin: Annotated[float, Field(ge=-1)] = 0.08
    peak_weight: NonNegativeFloat = 1.5

    def peak_share(self, planned_hours: int, hours_left: int) -> float:
        """The share of a peak charge that a plan pays."""
        return min(self.peak_weight * planned_hours / hours_left, 1.0)


class Foresight:
    """One hub's view of the hours ahead, during one episode."""

    def __init__(self, options: ForesightOptions) -> None:
        self._load_factor = 1 + options.load_margin
        self._past: list[Series] = []
        self._values: dict[str, float] = {}

    def update(self, plant: Plant, expected: Series) -> tuple[Series, dict[str, float]]:
        """The profiles to plan on, and the value of a kWh that is left in each store.

        Args:
            plant: The hub's.
            expected: The present hour as measured, and the forecasts of later hours.
        """
        profiles = {name: values.copy() for name, values in expected.items()}
        if len(self._past) % _REVALUE_HOURS == 0:
            self._values = _stored_values(plant, [*self._past, profiles])
        self._past.append({name: values[:1] for name, values in profiles.items()})
        for name in {f"{carrier}_kw" for carrier in plant.loads} & profiles.keys():
            profiles[name][1:] *= self._load_factor
        return profiles, self._values


class MPCOptions(ForesightOptions):
    """The options of `MPC`, beside those of `ForesightOptions`.

    Attributes:
        gap: The relative optimality gap at which the solver stops.
        node_limit: The most branch-and-bound nodes for a plan.
        reserve_hours: Where a market can fail, the stores hold what an outage of this many hours
            would leave unserved.
        reserve_weight: A factor on the price of a missing reserve, which is the unserved price
            times the chance that an outage begins in the hour.
    """

    gap: Annotated[float, Field(gt=0, le=0.1)] = 0.005
    node_limit: PositiveInt = 50
    reserve_hours: Annotated[int, Field(ge=0, le=24)] = 4
    reserve_weight: NonNegativeFloat = 1.0


class MPC:
    """Replans a hub each hour. Of an episode it uses only `env.hub_state()` and `env.outlook()`.

    Args:
        env: A single hub environment.
        seed: Not used: the controller is deterministic.
        options: Its horizon and its caution.
    """

    Options = MPCOptions

    def __init__(self, env: Any, seed: int, options: MPCOptions) -> None:
        self._env, self._options = env.unwrapped, options
        self._dispatchers: dict[Plant, Dispatcher] = {}
        self.reset()

    def reset(self) -> None:
        """Forget the hours that have been seen."""
        self._foresight = Foresight(self._options)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """The action for the coming hour."""
        env, options = self._env, self._options
        plant, program = env.problem.plant(env.current_episode()[0]), env.problem.program
        hour = env.batch.clock.item()
        outlook = env.outlook()[: options.horizon_hours]
        if not hour:
            self.reset()
        expected = {name: values.to_numpy() for name, values in outlook.items()}
        profiles, final_values = self._foresight.update(plant, expected)
        schedule = reference.solve(
            plant,
            profiles,
            final_values,
            env.hub_state(),
            options.peak_share(len(outlook), env.horizon - hour),
            _reserves(plant, profiles, env.horizon - hour, options),
            self._dispatcher(plant),
        )
        decisions = reference.decisions_of(schedule, plant, program)
        return env.action_for(**{name: values[0] for name, values in decisions.items()})

    def _dispatcher(self, plant: Plant) -> Dispatcher:
        if plant not in self._dispatchers:
            limits = self._options.model_dump(include={"gap", "node_limit"})
            config = plant.config.model_copy(update=limits)
            self._dispatchers[plant] = Dispatcher(config, plant.sizes, plant.dispatcher.power_kw)
        return self._dispatchers[plant]


def _stored_values(plant: Plant, known: list[Series]) -> dict[str, float]:
    """The value of a kWh in each store, from the hours that were measured or are forecast."""
    profiles = {name: np.concatenate([part[name] for part in known]) for name in known[0]}
    values = stored_values(plant, HourlyProgram(plant, profiles))
    return {name: value.item() for name, value in values.items()}


def _reserves(
    plant: Plant, profiles: Series, hours_left: int, options: MPCOptions
) -> dict[str, Reserve]:
    """What each store needs after each hour, should the markets that can fail do so then."""
    config = plant.config
    rates = {c: m.outages_per_week for c, m in config.markets.items() if m.outages_per_week}
    if not (rates and options.reserve_hours):
        return {}
    hours = len(profiles["hour"])
    program = HourlyProgram(plant, profiles | {f"{c} available": np.zeros(hours) for c in rates})
    idle = survey_without_peaks(plant, program)
    later = np.arange(hours)[:, None] + np.arange(1, options.reserve_hours + 1)
    price = options.reserve_weight * config.unserved_price * sum(rates.values()) / HOURS_PER_WEEK
    reserves = {}
    for name in program.stores:
        t = config.technologies[name]
        unserved_kw = idle.flows[:, program.carriers.index(t.carrier)]  # the first columns
        covered_kw = np.minimum(unserved_kw, plant.power_kw(name))
        needed = covered_kw[later.clip(max=hours - 1)] * (later < hours_left)
        reserves[name] = Reserve(needed.sum(axis=1) / t.efficiency, price)
    return reserves
