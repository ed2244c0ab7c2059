"""The `stream-tme` command. Commands import their heavy dependencies only when they run."""

from importlib import import_module
from typing import Any

import click

from stream_tme.settings import SettingsError
from stream_tme_connectors.errors import UserError

_COMMANDS = [
    "demo",
    "replay",
    "evaluate",
    "serve",
    "produce",
    "report",
    "risk",
    "incidents",
    "feedback",
    "notify",
    "positions",
]


class _Commands(click.Group):
    """Each command lives in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SettingsError as error:
            raise click.UsageError(str(error)) from error
        except UserError as error:
            raise click.ClickException(str(error)) from error


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="stream-tme")
def main() -> None:
    """Watch how many variables move together, and flag the observations that do not fit."""
