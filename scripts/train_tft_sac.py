"""TFT-SAC from Python: train the forecaster, hand its forecasts to the environment, train SAC.

`mes train bies tft-sac --data FILE` does the same in one command.
"""

import argparse

import mes_agents
import mes_envs
import mes_forecasting


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="apartment")
    parser.add_argument("--epochs", type=int, help="for the forecaster, at most")
    parser.add_argument("--batches", type=int, help="for the forecaster, in each epoch")
    parser.add_argument("--steps", type=int, help="for the agent")
    arguments = parser.parse_args()

    given = {"epochs": arguments.epochs, "batches_per_epoch": arguments.batches}
    shorter = {name: value for name, value in given.items() if value}
    forecaster = mes_forecasting.train("tft", data=arguments.data, settings=shorter)
    scores = mes_forecasting.evaluate(forecaster.forecasts, arguments.data, "test")
    print(scores.xs("all", level="horizon").round(3))

    settings = {"forecast": forecaster.forecasts}
    run = mes_agents.train(
        "bies", "tft-sac", steps=arguments.steps, data=arguments.data, settings=settings
    )
    result = mes_envs.evaluate(run.policy(), run.make_env("test"))
    print(f"tft-sac: bill {-result.profit:.2f} a day, score {result.score:.3f}")


if __name__ == "__main__":
    main()
