"""Baseline agents for the mes-gym environments. Torch loads only when an agent needs it."""

from mes_agents._registry import make
from mes_agents._shipped import shipped
from mes_agents.designing._methods import design
from mes_agents.designing._result import DesignResult
from mes_agents.experiments._recording import record
from mes_agents.experiments._reports.report import report
from mes_agents.experiments._run import Run, load
from mes_agents.experiments._sweeps.sweep import Sweep, sweep
from mes_agents.experiments._training import train

__all__ = [
    "DesignResult",
    "Run",
    "Sweep",
    "design",
    "load",
    "make",
    "record",
    "report",
    "shipped",
    "sweep",
    "train",
]
