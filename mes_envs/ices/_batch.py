"""The running state of any number of communities."""

from typing import NamedTuple

import numpy as np

from mes_envs._core.problem import Batch
from mes_envs.ices import _dynamics
from mes_envs.ices._dynamics import Community, Days, Slots
from mes_envs.ices._networks.coupled import Coupled


class Model(NamedTuple):
    """What the slots share."""

    community: Community
    networks: Coupled
    days: Days


class CommunityBatch(Batch):
    """With `by_library`, pandapower and pandapipes solve each slot's networks after the kernel."""

    def __init__(self, model: Model, size: int, by_library: bool) -> None:
        self._model, self._by_library, self._work = model, by_library, model.networks.work(size)
        self.clock = np.zeros(size, np.int64)
        self._slots = Slots(
            self.clock.copy(), np.zeros(size, np.uint64), self.clock, np.zeros((size, 2))
        )

    def begin(self, slots: np.ndarray, episodes: np.ndarray, seeds: np.ndarray) -> None:
        state = self._slots
        state.day[slots], state.seed[slots], state.clock[slots] = episodes, seeds, 0
        state.levels[slots] = self._model.community.stores[:, _dynamics.INITIAL]

    def observe(self, slots: np.ndarray) -> np.ndarray:
        return _dynamics.observe(self._model.community.stores, self._model.days, self._slots, slots)

    def advance(
        self, actions: np.ndarray, observations: np.ndarray, rewards: np.ndarray, infos: np.ndarray
    ) -> bool:
        community, networks, days = self._model
        waiting = np.flatnonzero(self.clock < days.hours.shape[1]) if self._by_library else ()
        fixed = community, networks.arrays, not self._by_library, days, self._slots, self._work
        if not _dynamics.advance(*fixed, actions, observations, rewards, infos):
            return False
        for slot in waiting:
            _dynamics.load_ports(community, infos[slot], self._work)
            networks.assess(self._work, infos[slot, _dynamics.NETWORK_INFOS])
            infos[slot, 1] = infos[slot, 2:5].sum()
        return True
