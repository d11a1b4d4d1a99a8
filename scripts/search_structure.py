"""Search for a site's structure from Python: by REINFORCE, exactly, and through the environment."""

import argparse
from typing import Any

import gymnasium as gym

import mes_agents
import mes_envs  # noqa: F401 (it registers the environments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="industrial")
    parser.add_argument("--data", help="your own year, in place of the case's")
    parser.add_argument("--iterations", type=int, default=300)
    arguments = parser.parse_args()
    case, data = arguments.case, arguments.data

    for method, settings in (("reinforce", {"iterations": arguments.iterations}), ("exact", {})):
        result = mes_agents.design(case, method, data=data, settings=settings)
        print(f"{method}: {result.annual_cost:,.0f} a year after {result.evaluations} solves")

    env: Any = gym.make("MES/StructureSearch-v0", case=case, data=data, render_mode="ansi")
    env.reset(seed=0)
    for action in env.unwrapped.reference().actions:  # your own agent chooses here
        assert env.unwrapped.action_masks()[action]
        _, reward, *_ = env.step(action)
    print(f"{env.render()}\nreward {reward:.3f}")


if __name__ == "__main__":
    main()
