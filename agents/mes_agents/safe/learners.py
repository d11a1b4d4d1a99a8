"""The constrained learners as `mes train` knows them. Their hyperparameters are the TOML files."""

from pathlib import Path

from pydantic import NonNegativeFloat
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from mes_agents.safe import LSAC, PDTD3, SDDPG, TD3Penalty
from mes_agents.safe._lagrangian import Constraint
from mes_agents.sb3 import hyperparameters
from mes_agents.sb3.learners import SB3Learner


class _Constrained(Constraint):
    """With `prefer_last`, a run keeps its last weights that are within the margin on validation,
    and not the most profitable ones, which tend to be those with the highest cost."""

    prefer_last: bool = False


class _ConstrainedLearner(SB3Learner):
    def model(self, envs: VecEnv, options: hyperparameters.Shared, seed: int) -> BaseAlgorithm:
        of_the_algorithm = options.model_copy()
        del vars(of_the_algorithm)["prefer_last"]  # the run reads it
        return super().model(envs, of_the_algorithm, seed)


class _PDTD3(_Constrained, hyperparameters.TD3):
    saturation_penalty: NonNegativeFloat


class _SDDPG(_Constrained, hyperparameters.DDPG):
    saturation_penalty: NonNegativeFloat


class _LSAC(_Constrained, hyperparameters.SAC):
    pass


class _TD3Penalty(hyperparameters.TD3):
    penalty: NonNegativeFloat


_HERE = Path(__file__).parent
PD_TD3 = _ConstrainedLearner(PDTD3, _PDTD3, _HERE / "pd-td3.toml")
S_DDPG = _ConstrainedLearner(SDDPG, _SDDPG, _HERE / "s-ddpg.toml", {"n_critics": 1})
L_SAC = _ConstrainedLearner(LSAC, _LSAC, _HERE / "l-sac.toml")
TD3_PENALTY = SB3Learner(TD3Penalty, _TD3Penalty, _HERE / "td3-penalty.toml")
