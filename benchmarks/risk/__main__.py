import argparse
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.risk import books, components, forecasts, portfolios, simulated, ticks
from benchmarks.tables import rewrite_block
from tests.support.manual import run_example

PAGES = dict.fromkeys(("books", "forecasts", "portfolios"), "explanation/risk.md")
PAGES["example"] = "how-to/ticks.md"
"""The blocks that the manual shows. The others are only printed."""


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.risk")
    parser.add_argument("data", type=Path, help="the folder that holds equities/")
    parser.add_argument("--write", action="store_true", help="update the manual's tables")
    parser.add_argument("--only", metavar="BLOCK", help="measure just this block")
    arguments = parser.parse_args()
    blocks = {
        "books": partial(books.books_table, arguments.data),
        "forecasts": partial(forecasts.forecast_table, arguments.data, forecasts.MAIN_MEASURES),
        "forecasts-in-detail": partial(forecasts.forecast_table, arguments.data),
        "sensitivity": partial(forecasts.sensitivity_table, arguments.data),
        "components": components.components_table,
        "portfolios": partial(portfolios.portfolio_table, arguments.data),
        "sparsity": partial(portfolios.sparsity_table, arguments.data),
        "ticks": partial(ticks.ticks_table, arguments.data),
        "threshold": simulated.threshold_table,
        "bias": simulated.bias_table,
        "events": simulated.events_table,
        "example": lambda: f"```text\n{run_example('how-to/ticks.md', 'From ticks to weights')}```",
    }
    if not (arguments.data / "equities").is_dir():
        parser.error(f"{arguments.data} has no folder equities/")
    if arguments.only not in (None, *blocks):
        parser.error(f"--only takes one of: {', '.join(blocks)}")
    for name in [arguments.only] if arguments.only else blocks:
        text = blocks[name]()
        print(f"\n## {name}\n\n{text}", flush=True)
        if arguments.write and name in PAGES:
            rewrite_block(PAGES[name], name, text)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
