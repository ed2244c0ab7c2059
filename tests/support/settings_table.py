"""The manual's table of settings. `python -m tests.support.settings_table` rewrites it."""

import dataclasses

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme._options import SIZE, SWITCH
from stream_tme.settings import PRESETS, TABLES_ONLY, Settings, flag


def table():
    flags = [each for each in dataclasses.fields(Settings) if each.name not in TABLES_ONLY]
    return markdown_table(["flag", "default", "meaning"], map(_row, flags))


def _row(setting):
    name, kind = setting.name, setting.metadata["kind"]
    usage = (
        f"{flag(name)}, {flag('no_' + name)}" if kind is SWITCH else f"{flag(name)} {kind.metavar}"
    )
    defaults = [_shown(setting.default, kind)] + [
        f"{preset}: {_shown(changes[name], kind)}"
        for preset, changes in PRESETS.items()
        if name in changes
    ]
    return f"`{usage}`", "; ".join(defaults), setting.metadata["help"]


def _shown(value, kind):
    if value in (None, ()):
        return ""
    if kind is SWITCH:
        return "on" if value else "off"
    if kind is SIZE:
        return f"{value // 2**20:,} MiB"
    if kind.metavar == "DURATION":
        return f"{value / 86400:g}d"
    return value if isinstance(value, str) else f"{value:g}"


if __name__ == "__main__":
    rewrite_block("reference/settings.md", "settings", table())
