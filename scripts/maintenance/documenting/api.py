"""The public modules, and the table of their names."""

import pkgutil
from importlib import import_module
from types import ModuleType

import pandas as pd

from mes_agents.experiments.reports.sources import Results

_PACKAGES = ("mes_envs", "mes_agents", "mes_forecasting", "mes_data")


def public_modules() -> list[ModuleType]:
    """The four packages, their subpackages that have an `__all__`, and the modules in one."""
    modules = []
    for package in map(import_module, _PACKAGES):
        below = [
            import_module(f"{package.__name__}.{found.name}")
            for found in pkgutil.iter_modules(package.__path__)
            if (found.ispkg and found.name != "cli") or found.name == "testing"
        ]
        modules += [package, *(module for module in below if hasattr(module, "__all__"))]
    return modules


def summary(module: ModuleType) -> str:
    """The first line of its docstring."""
    return (module.__doc__ or "").strip().splitlines()[0]


def tables(results: Results) -> dict[str, pd.DataFrame]:
    """By name, with their cells as text."""
    rows = [
        (f"`{module.__name__}`", summary(module), ", ".join(f"`{n}`" for n in module.__all__))
        for module in public_modules()
    ]
    return {"api": pd.DataFrame(rows, columns=["Module", "Purpose", "Names"])}
