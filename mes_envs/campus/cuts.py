"""Tangents of the networks' costs and losses, which bound them from below in a linear program.

Loadings, losses, and drops of voltage and pressure all grow faster than the loads do. So a tangent
at one set of loads holds at others too, and in every hour.
"""

from typing import NamedTuple

import numpy as np

from mes_envs.campus.grid import Carrier, Grid

LOSS = len(Carrier)  # the outcomes are each network's cost, and then the losses of power
_STEP = 1e-3  # of the largest load, for finite differences
_SHRINK, _MOST_SHRINKS = 0.7, 30  # loads under which a network collapses are scaled down
_LOSS_TANGENTS = 5


class Cut(NamedTuple):
    """outcome >= constant + gradient @ each agent's load on the outcome's network"""

    outcome: int
    gradient: np.ndarray
    constant: float


Tangents = dict[tuple[int, int], Cut]  # those for all hours, by outcome and by entry of the state


class Linearisation:
    """The networks at the loads of a plan.

    Args:
        grid: The networks.
        load_kw: As (hours, agents, `Carrier`).

    Attributes:
        outcomes: As (hours, outcomes).
    """

    def __init__(self, grid: Grid, load_kw: np.ndarray) -> None:
        self._grid, self._load_kw = grid, load_kw
        states, costs = grid.solve(load_kw)
        self.outcomes = np.column_stack([costs, np.nan_to_num(states[Carrier.electricity][:, -1])])

    def cuts(self, is_wanted: np.ndarray, tangents: Tangents) -> list[tuple[int, Cut]]:
        """Cuts, each with its hour. The first for a limit, and some for losses, join `tangents`.

        Args:
            is_wanted: As (hours, outcomes).
            tangents: It is changed.
        """
        hours = np.flatnonzero(is_wanted.any(axis=1))
        load_kw = self._solvable(self._load_kw[hours])
        count, agents, _ = load_kw.shape
        step_kw = _STEP * (np.abs(load_kw).max() or 1.0)
        steps = step_kw * np.eye(agents + 1, agents, -1)[..., None]  # none, and then each agent's
        states, _ = self._grid.solve((load_kw[:, None] + steps).reshape(-1, agents, len(Carrier)))
        states = [state.reshape(count, agents + 1, -1) for state in states]

        def tangent(outcome: int, k: int, values: np.ndarray) -> Cut:
            gradient = (values[1:] - values[0]) / step_kw
            loads = load_kw[k, :, Carrier.electricity if outcome == LOSS else outcome]
            return Cut(outcome, gradient, values[0] - gradient @ loads)

        cuts = []
        for c, network in zip(Carrier, self._grid.networks.all, strict=True):
            low, high, scale, *_ = network.limits
            with np.errstate(invalid="ignore"):  # the losses have no limit
                excess = np.maximum(low - states[c], states[c] - high) / scale
            for k in np.flatnonzero(is_wanted[hours, c]).tolist():
                broken = np.flatnonzero(excess[k, 0] > 0).tolist()
                cuts.append((hours[k], tangent(c, k, excess[k][:, broken].sum(axis=1))))
                for entry in broken:
                    tangents.setdefault((c, entry), tangent(c, k, excess[k, :, entry]))
        losses = states[Carrier.electricity][..., -1]
        cuts += [
            (hours[k], tangent(LOSS, k, losses[k]))
            for k in np.flatnonzero(is_wanted[hours, LOSS]).tolist()
        ]
        spread = np.argsort(losses[:, 0])[np.linspace(0, count - 1, _LOSS_TANGENTS).astype(int)]
        for number, k in enumerate(np.unique(spread)):
            tangents.setdefault((LOSS, number), tangent(LOSS, k, losses[k]))
        return cuts

    def _solvable(self, load_kw: np.ndarray) -> np.ndarray:
        for _ in range(_MOST_SHRINKS):
            collapsed = self._grid.solve(load_kw)[1] >= self._grid.networks.arrays.collapse_cost
            if not collapsed.any():
                break
            load_kw = np.where(collapsed[:, None], _SHRINK * load_kw, load_kw)
        return load_kw
