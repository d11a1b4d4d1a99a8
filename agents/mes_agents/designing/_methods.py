"""Every design case with its methods, and the function that runs one."""

import time
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

import pandas as pd

from mes_agents.designing._result import DesignResult
from mes_agents.designing._search import Method, Progress, Search, StructureSearch
from mes_agents.experiments._settings import sort_settings
from mes_data._names import unknown
from mes_data._sources import Source
from mes_envs.design import StructureConfig
from mes_envs.design._structure.config import CASES
from mes_envs.design._structure.problem import StructureProblem

_STRUCTURE = {
    "reinforce": "reinforce._search:REINFORCE",
    "ga": "ga._layered:GA",
    "fixed": "simple._structures:FIXED",
    "random": "simple._structures:RANDOM",
    "exact": "exact._structure:EXACT",
}
METHODS = dict.fromkeys(CASES, _STRUCTURE)


def design(
    case: str,
    method: str,
    *,
    seed: int = 0,
    data: Source | None = None,
    settings: Mapping[str, Any] | None = None,
    study: str | None = None,
    progress: Progress | None = None,
) -> DesignResult:
    """Design a case by one of its methods.

    `settings` reach the case's arguments, its config's fields and the method's hyperparameters,
    as `--set` does. `progress(evaluations, best_annual_cost)` is called as the search goes on.
    """
    if case not in METHODS:
        raise unknown("case", case, METHODS)
    if method not in METHODS[case]:
        raise unknown(f"method for {case}:", method, METHODS[case])
    if isinstance(seed, bool) or not isinstance(seed, int) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0, not {seed!r}.")
    if study is not None:
        raise ValueError(f"{case} has no study {study!r}.")
    started = time.perf_counter()
    chosen: Method = resolve_name(f"mes_agents.{METHODS[case][method]}")
    given = {**(settings or {}), **({} if data is None else {"data": data})}
    arguments = ["data", "config", "costs", "domain_knowledge", *["site"] * (case == "random")]
    own, tuned = sort_settings(given, arguments, StructureConfig, chosen.options.model_fields)
    options = chosen.options._parse(tuned, f"{method} hyperparameter")
    search = _structure_search(case, own, progress or (lambda *_: None))
    found = chosen.run(search, options, seed)
    if found is None or not found.feasible:
        raise ValueError(
            f"{method} found no feasible design in {search.evaluations} evaluations"
            f"{f'. {found.reason}' if found else ''}. Give it a larger budget, or use exact."
        )
    history = [*search.history, (search.evaluations, search.best_cost)]
    return DesignResult(
        *(case, method, found.annual_cost, found.capacities, search.evaluations),
        *(time.perf_counter() - started, search.proven, found, search.details),
        pd.DataFrame(history, columns=["evaluations", "annual_cost"]),
        search.tables,
    )


def _structure_search(case: str, arguments: dict[str, Any], progress: Progress) -> Search:
    site = arguments.pop("site", 0)
    if isinstance(site, bool) or not isinstance(site, int) or site < 0:
        raise ValueError(f"site must be a whole number from 0, not {site!r}.")
    problem = StructureProblem(case, split="test", start="nearest", **arguments)
    return StructureSearch(problem, progress, site=site)
