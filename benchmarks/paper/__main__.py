"""Repeat the three experiments of Goes, Lerman and Nadler (arXiv 1706.08020, section 7)."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.paper import accuracy, outliers, sensitivity
from benchmarks.tables import DOCS, rewrite_block

EXPERIMENTS = {"accuracy": accuracy, "sensitivity": sensitivity, "outliers": outliers}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(EXPERIMENTS)}")
    parser.add_argument("--draws", type=int, default=16, help="samples a point; the paper has 100")
    parser.add_argument(
        "--write", action="store_true", help="update docs/explanation/estimator.md and plots"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(EXPERIMENTS):
        parser.error(f"there is no experiment named {min(unknown)!r}")
    if arguments.draws < 1:
        parser.error("--draws must be 1 or more")
    for name in arguments.names or EXPERIMENTS:
        with threadpool_limits(1):
            result = EXPERIMENTS[name].run(arguments.draws)
        print(f"{name}\n\n{result.table}\n", flush=True)
        if arguments.write:
            rewrite_block("explanation/estimator.md", name, result.table)
            result.figure.savefig(DOCS / "images" / f"paper-{name}.png", dpi=90)


if __name__ == "__main__":
    main()
