"""The pricing game's step time, against Pendulum-v1 and against the number of users."""

import statistics

import gymnasium as gym

from benchmark_speed import ROUNDS, stepper


def main() -> None:
    pendulum = stepper(gym.make("Pendulum-v1"))
    games = {
        n: stepper(gym.make("MES/RTPDR-v0", config={"users.count": n})) for n in (50, 500, 5000)
    }
    rounds = [
        {0: pendulum(10_000)} | {n: run(24 * 50_000 // (n + 100)) for n, run in games.items()}
        for _ in range(ROUNDS)
    ]
    print(f"MES/RTPDR-v0, medians of {ROUNDS} interleaved rounds")
    for count in games:
        rate = statistics.median(row[count] for row in rounds)
        ratio = statistics.median(row[count] / row[0] for row in rounds)
        print(f"  {count:>5} users {rate:>10,.0f} steps/s {ratio:>6.2f} x Pendulum-v1")
    growth = statistics.median(row[500] / row[5000] for row in rounds)
    print(f"  a step with 5,000 users costs {growth:.1f} x one with 500")


if __name__ == "__main__":
    main()
