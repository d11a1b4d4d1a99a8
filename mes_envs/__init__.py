"""Gymnasium environments for multi-energy systems. Importing this package registers them."""

from mes_envs._core.plan import Plan
from mes_envs._registry import register_all as _register_all
from mes_envs.evaluation import Evaluation, evaluate

__all__ = ["Evaluation", "Plan", "evaluate"]

_register_all()
