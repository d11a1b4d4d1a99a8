"""Plan capacities from Python: a case's published method beside the exact answer."""

import argparse

import mes_agents

PUBLISHED = {"microgrid": "ga-pso", "region": "qea", "district": "ga"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="microgrid", choices=PUBLISHED)
    parser.add_argument("--data", help="your own year, in place of the case's")
    parser.add_argument("--method", help="in place of the paper's")
    parser.add_argument("--pictures", help="a folder to draw the exact design into")
    arguments = parser.parse_args()

    for method in (arguments.method or PUBLISHED[arguments.case], "exact"):
        result = mes_agents.design(arguments.case, method, seed=0, data=arguments.data)
        print(f"{method}: {result.annual_cost:,.0f} a year after {result.evaluations} evaluations")
    print({name: round(size) for name, size in result.capacities.items() if size})
    print("convertibility:", round(result.design.convertibility["system"], 3))
    for name, table in result.tables.items():
        print(f"\n{name}\n{table.round(3).to_string(index=False)}")
    if arguments.pictures:
        result.save_pictures(arguments.pictures)


if __name__ == "__main__":
    main()
