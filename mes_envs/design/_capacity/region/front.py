"""The region's exact front, by epsilon-constraints on the hub with piecewise-linear curves.

The shortfall and the chance are not linear in the unit counts, but depend on nothing else. So each
carrier's mixes of units are listed with their shortfall, and the MILP picks one mix for each.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from mes_envs.design._capacity.region import cchp
from mes_envs.design._capacity.region.case import Region
from mes_envs.design._capacity.region.risk import ROLES_OF
from mes_envs.design._hub.design import Design
from mes_envs.design._hub.linear import times

_MOST_MIXES = 5000


class Front:
    """One MILP over the counts and the dispatch, with every constraint of the case."""

    def __init__(self, case: Region) -> None:
        self._case = case
        self._hub = case._with_curve(case.hub.config.technologies["cchp"].curve, "nearest")
        model = self._model = self._hub._model
        mixes = {carrier: self._choose_mix(carrier) for carrier in ROLES_OF}
        if case.config.min_chance:
            self._keep_the_chance(*mixes["heat"], *mixes["cooling"])
        self._picks = np.concatenate([picked for _, picked in mixes.values()])
        self._primary = case.primary(model)

    def cheapest(self, primary_kwh: float = np.inf) -> Design:
        """The cheapest design that uses at most this much primary energy."""
        return self._best(self._hub._prices.sum(axis=0), primary_kwh)

    def _best(self, objective: np.ndarray, primary_kwh: float = np.inf) -> Design:
        """Branch on the counts first: with the CCHP's pieces relaxed they give a close bound, and
        with the counts held the dispatch is quick. All at once takes HiGHS many times longer."""
        case, hub, model, hours = (
            self._case,
            self._hub,
            self._model,
            self._model.devices["cchp"].hourly,
        )
        pieces, rows = model.whole[hours].copy(), case.floor_rows(model)
        if primary_kwh < np.inf:
            rows.total(times(1 / 8760, self._primary), high=primary_kwh / 8760)
        deadline = time.monotonic() + (case.config.time_limit_s or np.inf)
        best, least, bounds = None, np.inf, []

        def value_and_bound(design: Design) -> tuple[float, float]:
            value = float(objective @ design._values)
            return value, value - design.gap * abs(value)

        while True:
            model.whole[hours] = False
            relaxed = hub._solve(rows=rows, objective=objective, strict=True)
            model.whole[hours] = pieces
            bound = np.inf if relaxed is None else value_and_bound(relaxed)[1]
            late = best is not None and time.monotonic() > deadline
            if relaxed is None or late or bound >= least - case.config.gap * abs(bound):
                break
            design = hub._solve(None, relaxed.capacities, rows, objective, strict=True)
            if design is not None:
                value, own = value_and_bound(design)
                bounds.append(own)
                best, least = (design, value) if value < least else (best, least)
            same = self._picks[relaxed._values[self._picks] > 0.5]
            rows.total([(1.0, same)], high=len(same) - 1)
        if best is None:
            raise ValueError(
                "No plan keeps min_self_sufficiency, max_shortfall and min_chance together. "
                "Loosen one of them, or raise a max_size."
            )
        gap = max(least - min(bound, *bounds), 0.0) / abs(least)
        return replace(case.billed(best), gap=gap, certified=gap <= case.config.gap)

    def points(self, count: int) -> Iterator[Design]:
        """From the cheapest to the most efficient, in equal steps of efficiency."""
        case, load = self._case, self._case.plant.total_load_kwh
        yield (first := self.cheapest())
        # More units never waste energy, so the largest plant reaches the highest efficiency.
        rows, objective = case.floor_rows(self._model), self._model.vector(self._primary)
        leanest = self._hub._solve(None, case.largest.capacities, rows, objective) or first
        # The very last of the efficiency can cost a whole further unit, so it is given the gap.
        best = case.efficiency(leanest) * (1 - case.config.gap)
        if best > case.efficiency(first):
            for efficiency in np.linspace(case.efficiency(first), best, count)[1:]:
                yield self.cheapest(load / efficiency)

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

    def _choose_mix(self, carrier: str) -> tuple[np.ndarray, np.ndarray]:
        """A binary for each mix of the carrier's units within the cap: (their sizes, columns)."""
        case, plant, model = self._case, self._case.plant, self._model
        places = [place for role in ROLES_OF[carrier] for place in plant.roles[role]]
        lowest, highest = (case.vector(case.sizes(genes)) for genes in (case.low, case.high))
        units = [plant.technologies[plant.names[place]].unit_size or 1.0 for place in places]
        steps = [
            np.arange(lowest[p], highest[p] + u / 2, u) for p, u in zip(places, units, strict=True)
        ]
        if np.prod([len(each) for each in steps], dtype=float) > _MOST_MIXES:
            raise ValueError(
                f"exact lists at most {_MOST_MIXES} mixes of {carrier} units. Lower a max_size."
            )
        mixes = np.zeros((int(np.prod([len(each) for each in steps])), len(plant.names)))
        mixes[:, places] = list(product(*steps))
        kwh = np.array([case.failures.shortfall_kwh(mix, carrier) for mix in mixes])
        allowed = kwh <= case.most_shortfall_kwh(carrier)
        mixes, picked = mixes[allowed], model.variables((allowed.sum(),), high=1.0, whole=True)
        model.rows.total([(1.0, picked)], 1.0, 1.0)
        for place in places:
            size = model.devices[plant.names[place]].size
            model.rows.total([(mixes[:, place], picked), (-1.0, size)], 0.0, 0.0)
        price = case.config.shortfall_price.get(carrier, 0.0)
        model.costs.setdefault("shortfall", []).append((price * kwh[allowed], picked))
        return mixes, picked

    def _keep_the_chance(
        self, boilers: np.ndarray, heat: np.ndarray, chillers: np.ndarray, cooling: np.ndarray
    ) -> None:
        """More wind never lowers the chance, so each pair of mixes needs some least number."""
        case, model = self._case, self._model
        wind = model.devices.get("wind")
        unit = case.config.technologies["wind"].unit_size or 1.0
        too_many = 1 + (np.floor(wind.most / unit + 1e-9) if wind else 0)
        rank = int(np.ceil(case.config.min_chance * case.config.chance_samples - 1e-9)) - 1
        for mix, picked in zip(chillers, cooling, strict=True):
            needed = [np.sort(case.sampler.wind_needed_kw(mix + other))[rank] for other in boilers]
            turbines = np.minimum(np.ceil(np.array(needed) / unit), too_many)
            built = [(-1 / unit, wind.size)] if wind else []
            model.rows.total([(turbines, heat), (too_many, picked), *built], high=too_many)
