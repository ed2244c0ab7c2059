"""Markdown tables, and the blocks of the manual that benchmarks keep current."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get three significant digits; pass text for any other format."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:#.3g}".rstrip(".")
    return "" if value is None else str(value).replace("|", "\\|")


def read_block(page: str, name: str) -> str:
    return _find_block(page, name)[2].strip()


def rewrite_block(page: str, name: str, text: str) -> None:
    """Put `text` between `<!-- name -->` and `<!-- /name -->` in docs/`page`."""
    found = _find_block(page, name)
    before, after = found.string[: found.end(1)], found.string[found.start(3) :]
    (DOCS / page).write_text(f"{before}\n{text}\n{after}", encoding="utf-8")


def _find_block(page: str, name: str) -> re.Match[str]:
    marker = re.escape(name)
    text = (DOCS / page).read_text(encoding="utf-8")
    found = re.search(f"(<!-- {marker} -->)(.*?)(<!-- /{marker} -->)", text, re.DOTALL)
    if found is None:
        raise LookupError(f"docs/{page} has no block <!-- {name} --> ... <!-- /{name} -->")
    return found
