"""One baseline's gain over others, from the seeds in docs/results, with 95 % intervals.

python scripts/compare_baselines.py bies tft-sac lstm-sac "sac forecast=none"
"""

import argparse
from pathlib import Path

import pandas as pd
from scipy import stats

TABLES = Path(__file__).parents[1] / "docs" / "results"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env")
    parser.add_argument("agents", nargs="+", help="labels of the table; the first meets the rest")
    arguments = parser.parse_args()
    table = pd.read_csv(TABLES / f"{arguments.env}.csv")
    first = table["profit"][table["agent"] == arguments.agents[0]]
    for label in arguments.agents:
        profits = table["profit"][table["agent"] == label]
        if len(profits) < 2:
            parser.error(f"{label!r} has {len(profits)} seeds, and an interval takes two or more")
        low, high = stats.ttest_1samp(profits, 0.0).confidence_interval()
        print(f"{label}, {len(profits)} seeds: {profits.mean():.3f} ({low:.3f} to {high:.3f})")
        if label != arguments.agents[0]:
            low, high = stats.ttest_ind(first, profits, equal_var=False).confidence_interval()
            gain = first.mean() - profits.mean()
            share = gain / abs(profits.mean())
            print(
                f"  {arguments.agents[0]} gains {gain:.3f} ({low:.3f} to {high:.3f}), {share:.2%}"
            )


if __name__ == "__main__":
    main()
