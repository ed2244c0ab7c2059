"""Patterns such as `pump-*`, for the keys of streams and the names of variables."""

import re
from fnmatch import fnmatchcase


def matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def specificity(pattern: str) -> tuple[int, int, str]:
    fixed = re.sub(r"[*?]|\[.+?\]", "", pattern)
    return len(fixed), -pattern.count("*"), pattern
