"""Train Bayesian MAQL from Python, and measure its distance to equilibrium."""

import argparse

import mes_agents
import mes_envs
from mes_envs.rtpdr import exploitability


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, help="hours that the leader plays; 24 to an episode")
    parser.add_argument("--data", default="apartment")
    arguments = parser.parse_args()

    run = mes_agents.train("rtpdr", "bayesian-maql", steps=arguments.steps, data=arguments.data)
    result = mes_envs.evaluate(run.policy(), run.make_env("test"))
    share = result.profit / result.reference_profit
    print(f"against rational users: {share:.1%} of the reference, score {result.score:.3f}")

    gains = exploitability(run.policy(), run.make_env("test", followers=run.path))
    print(
        f"with its own followers: the retailer could gain {gains.retailer_gain:,.0f} a day and the "
        f"users {gains.user_gains.sum():,.0f}, or {gains.share:.2%} of total payoff"
    )


if __name__ == "__main__":
    main()
