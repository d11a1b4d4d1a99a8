"""Train SAC on the building from Python, and score it beside the tuned rule."""

import argparse

import mes_agents
import mes_envs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--data", default="apartment")
    arguments = parser.parse_args()

    run = mes_agents.train("bies", "sac", steps=arguments.steps, data=arguments.data)
    env = run.make_env("test")
    for name, policy in (("sac", run.policy()), ("rule", mes_agents.make("rule", env))):
        result = mes_envs.evaluate(policy, env)
        print(f"{name}: bill {-result.profit:.2f} a day, score {result.score:.3f}")


if __name__ == "__main__":
    main()
