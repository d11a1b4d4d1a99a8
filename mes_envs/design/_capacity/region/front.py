"""The region's exact front, by epsilon-constraints on the hub with piecewise-linear curves.

The shortfall and the chance are not linear in the unit counts, so the counts are enumerated in the
order of a lower bound: their investment, plus the relaxed running cost with their wind and the most
of every other unit. The search ends when that bound meets the best plan.
"""

import heapq
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mes_envs.design._capacity.region import cchp
from mes_envs.design._capacity.region.case import Region
from mes_envs.design._hub.design import Design
from mes_envs.design._hub.linear import RowBuilder, times

_MOST_PLANS = 3_000_000
Sizes = dict[str, float]


class Front:
    """Every point keeps all the constraints of the case."""

    def __init__(self, case: Region) -> None:
        self._case, curve = case, case.hub.config.technologies["cchp"].curve
        self._hub, self._loose = (case._with_curve(curve, "nearest") for _ in range(2))
        self._loose._model.whole[:] = False
        self._primary = case.primary(self._hub._model)
        steps = [np.arange(low, high + 1) for low, high in zip(case.low, case.high, strict=True)]
        if np.prod(case.high - case.low + 1) > _MOST_PLANS:
            raise ValueError(f"exact takes up to {_MOST_PLANS:,} sets of counts. Lower a max_size.")
        counts = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, len(steps))
        self._counts = counts[(case.snapped(counts) == counts).all(axis=1)]
        sizes = dict(zip(case.decisions, (self._counts * case.unit).T, strict=True))
        self._investments = case.ownership_cost(case.sizes(case.high) | sizes)
        self._winds = sizes.get("wind", np.zeros(len(self._counts)))
        self._allowed: dict[int, bool] = {}
        self._lean: dict[frozenset, Design | None] = {}

    def cheapest(self, primary_kwh: float = np.inf) -> Design:
        """The cheapest design that uses at most this much primary energy."""
        case = self._case
        gap = case.config.front_gap if primary_kwh < np.inf else case.config.gap
        deadline = time.monotonic() + (case.config.time_limit_s or np.inf)
        rows = case.floor_rows(self._hub._model)
        if primary_kwh < np.inf:
            rows.total(times(1 / 8760, self._primary), high=primary_kwh / 8760)
        bounds = self._investments.copy()
        for wind in np.unique(self._winds).tolist():
            most = case.sizes(case.high) | ({"wind": wind} if "wind" in case.decisions else {})
            bounds[self._winds == wind] += self._relaxed(most, rows) - case.ownership_cost(most)
        queue = [(bound, False, n) for n, bound in enumerate(bounds.tolist()) if bound < np.inf]
        heapq.heapify(queue)
        best, least, proven = None, np.inf, np.inf
        while queue and queue[0][0] < least - gap * abs(queue[0][0]):
            if best is not None and time.monotonic() > deadline:
                break
            _, tightened, place = heapq.heappop(queue)
            if self._allowed.get(place) is False:
                continue
            sizes = case.sizes(self._counts[place])
            if place not in self._allowed:
                self._allowed[place] = case.within_the_caps(sizes) and not case.broken(sizes)
            if not tightened and self._allowed[place]:
                bound = self._relaxed(sizes, rows) + case.shortfall_bill(sizes)
                heapq.heappush(queue, (bound, True, place))
            elif tightened and (design := self._dispatched(sizes, rows, primary_kwh)):
                billed = case.billed(design)
                proven = min(proven, billed.annual_cost - design.gap * abs(design.annual_cost))
                best, least = (
                    (billed, billed.annual_cost) if billed.annual_cost < least else (best, least)
                )
        if best is None:
            raise ValueError(
                "No plan keeps min_self_sufficiency, max_shortfall and min_chance together. "
                "Loosen one of them, or raise a max_size."
            )
        left = max(least - min([proven, *(bound for bound, *_ in queue[:1])]), 0.0) / abs(least)
        return replace(best, gap=left, certified=left <= gap)

    def points(self, count: int) -> Iterator[Design]:
        """From the cheapest to the most efficient, in equal steps of efficiency."""
        case, load = self._case, self._case.plant.total_load_kwh
        yield (last := self.cheapest())
        # More units never waste energy. The very last of the efficiency can cost several more,
        # so it is given the gap.
        best = case.efficiency(self._leanest(case.sizes(case.high)) or last) * (
            1 - case.config.front_gap
        )
        for efficiency in np.linspace(case.efficiency(last), best, count)[1:]:
            if efficiency > case.efficiency(last):
                yield (last := self.cheapest(load / efficiency))

    def replayed(self, design: Design) -> tuple[float, float]:
        """The annual cost and the efficiency of a design's set-points on the true curves."""
        case, plant = self._case, self._case.plant
        power = design._given("electricity", "cchp").round(6)
        heat = np.maximum(cchp.curves(power, plant.cchp_kw)[1], 1e-9)
        electric = sum(design._given("heat", plant.names[p]) for p in plant.roles["electric"])
        to_heat = (design._given("heat", "cchp") / heat).clip(0, 1)
        true = plant.operate(case.vector(design.capacities), power, to_heat, electric + 0 * power)
        cost = case.standing_cost(design.capacities) + true.cost.sum()
        return float(cost), plant.total_load_kwh / float(true.primary_kwh.sum())

    def _relaxed(self, sizes: Sizes, rows: RowBuilder) -> float:
        design = self._loose._solve(None, sizes, rows, strict=True)
        return np.inf if design is None else design.annual_cost

    def _dispatched(self, sizes: Sizes, rows: RowBuilder, primary_kwh: float) -> Design | None:
        changes: dict[str, Any] = {}
        if primary_kwh < np.inf:
            # Near the best efficiency of these counts, HiGHS is slow both to find a dispatch and
            # to rule one out. The leanest dispatch does one or the other.
            case, leanest = self._case, self._leanest(sizes)
            if (
                leanest is None
                or case.plant.total_load_kwh / case.efficiency(leanest) > primary_kwh
            ):
                return None
            changes = {"known": leanest._values, "gap": case.config.front_gap}
        return self._hub._solve(None, sizes, rows, strict=True, **changes)

    def _leanest(self, sizes: Sizes) -> Design | None:
        key, model = frozenset(sizes.items()), self._hub._model
        if key not in self._lean:
            rows, objective = self._case.floor_rows(model), model.vector(self._primary)
            gap = self._case.config.front_gap / 10
            self._lean[key] = self._hub._solve(None, sizes, rows, objective, strict=True, gap=gap)
        return self._lean[key]
