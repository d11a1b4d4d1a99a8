"""Model predictive control of a campus: of all hubs together, or of each for itself."""

from typing import Any

import numpy as np
from pydantic import PositiveInt

from mes_agents.controllers.hub import Foresight, ForesightOptions
from mes_envs.campus.cuts import Tangents
from mes_envs.campus.planner import Outlook, Planner
from mes_envs.campus.reference import hub_actions
from mes_envs.hub.control import hub_state


class MPCOptions(ForesightOptions):
    """The options of `MPC`, beside those of `ForesightOptions`.

    Attributes:
        selfish: Whether each building minimises its own bill and ignores the networks. By default
            it does so with `control="local"`, where no agent knows another's state.
        rounds: The most times that a plan is solved, to get the present hour's networks right.
    """

    selfish: bool | None = None
    rounds: PositiveInt = 8


class MPC:
    """Replans all hubs each hour, from their states and forecasts, and aims at no violation.

    Args:
        env: A single campus environment.
        seed: Not used: the controller is deterministic.
        options: Its horizon, its caution, and whether it coordinates.
    """

    Options = MPCOptions

    def __init__(self, env: Any, seed: int, options: MPCOptions) -> None:
        self._env, self._options = env.unwrapped, options
        is_local = self._env.problem.control == "local"
        self._is_selfish = is_local if options.selfish is None else options.selfish
        self.reset()

    def reset(self) -> None:
        """Forget the hours that have been seen, and the networks' tangents."""
        self._foresights = [Foresight(self._options) for _ in self._env.problem.hubs]
        self._forecasts: list[dict[str, np.ndarray]] = []
        self._tangents = Tangents()

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """The action for the coming hour."""
        campus, batch, options = self._env.problem, self._env.batch, self._options
        episode, hour = self._env.current_episode()[0], batch.clock.item()
        if not hour or not self._forecasts:
            self.reset()
            self._forecasts = [hub.forecasts(episode) for hub in campus.hubs.values()]
        hours_left = campus.horizon - hour
        hours, outlooks = min(options.horizon_hours, hours_left), []
        for a, hub in enumerate(campus.hubs.values()):
            expected = {name: values[hour, :hours] for name, values in self._forecasts[a].items()}
            profiles, values = self._foresights[a].update(hub.plants[0], expected)
            outlooks.append(Outlook(profiles, hub_state(hub, batch.batches[a].state), values))
        loss_price = np.full(hours, campus.episodes.loss_price[episode, hour])
        peak_share = options.peak_share(hours, hours_left)
        planner = Planner(campus, outlooks, loss_price, peak_share, tangents=self._tangents)
        if self._is_selfish:
            schedule = planner.selfishly()
        else:
            schedule = planner.within(0.0, options.rounds, exact_hours=1)
        return campus.joined(hub_actions(campus, batch, schedule, 1))[0].astype(np.float32)
