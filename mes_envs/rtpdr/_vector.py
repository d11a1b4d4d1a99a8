"""Many pricing games in one compiled batch."""

from gymnasium.vector import AutoresetMode

from mes_data._sources import Source
from mes_envs._core.settings import Given
from mes_envs._core.vector import ProblemVectorEnv
from mes_envs.rtpdr._followers import Followers
from mes_envs.rtpdr._problem import Pricing


class RTPDRVectorEnv(ProblemVectorEnv[Pricing]):
    """What `gym.make_vec("MES/RTPDR-v0")` returns. It takes the arguments of `RTPDREnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        data: Source = "apartment",
        split: str = "train",
        config: Given = None,
        followers: Followers = "rational",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        problem = Pricing(data, split, config, followers)
        super().__init__(problem, num_envs, autoreset_mode, render_mode)
