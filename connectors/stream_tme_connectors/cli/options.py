"""Settings as flags, `STREAM_TME_*` variables and keys of a TOML file, in that order of rank."""

import dataclasses
import difflib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from stream_tme._options import PORTFOLIOS, SWITCH, TEXTS
from stream_tme.settings import TABLES_ONLY, Settings, SettingsError, flag, parse_options
from stream_tme_connectors import memory
from stream_tme_connectors.files.weights import read_weights

Command = Callable[..., None]

_TABLES = f"{__name__}.tables"


def variable(name: str) -> str:
    return f"STREAM_TME_{name.upper()}"


def shared_settings(command: Command) -> Command:
    """Add `--config` and a flag for each setting; the command receives `settings`."""
    catalogue = [each for each in dataclasses.fields(Settings) if each.name not in TABLES_ONLY]

    @functools.wraps(command)
    def with_settings(**arguments: Any) -> None:
        given = {each.name: arguments.pop(each.name) for each in catalogue}
        given |= click.get_current_context().meta.get(_TABLES, {})
        for table in (given, *(given.get("streams") or {}).values()):
            if isinstance(path := table.get("positions"), str):
                table["positions"] = _positions(Path(path), given)
            if isinstance(path := table.get("exclude"), str):
                table["exclude"] = _periods(Path(path), given)
        settings = Settings(**given)
        if any(each.like for each in settings.variants()) and arguments.get("state", "") is None:
            raise SettingsError("--like needs --state, a file of `replay --save-state` that has it")
        command(settings=settings, **arguments)

    decorated: Command = with_settings
    for each in reversed(catalogue):
        decorated = _flag_for(each)(decorated)
    return config_option(decorated)


def config_option(command: Command) -> Command:
    return click.option(
        "--config",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        envvar=variable("config"),
        is_eager=True,
        expose_value=False,
        callback=_load_config,
        help='A TOML file of these flags, and of [streams."KEY-*"] and [variables.NAME] tables.',
    )(command)


def within_system(settings: Settings, shares: int = 1) -> Settings:
    """Unless `--max-memory` was given, it is one of so many shares of what the system allows."""
    is_given = click.get_current_context().params["max_memory"] is not None
    if is_given or (limit := memory.system_limit()) is None:
        return settings
    return dataclasses.replace(settings, max_memory=memory.room_for_streams(limit) // shares)


def _flag_for(setting: dataclasses.Field[Any]) -> Callable[[Command], Command]:
    name, kind = setting.name, setting.metadata["kind"]
    common = {"envvar": variable(name), "help": setting.metadata["help"]}
    if kind is SWITCH:
        return click.option(f"{flag(name)}/{flag('no_' + name)}", name, default=None, **common)
    if kind is TEXTS:
        common |= {"cls": _ListOption, "multiple": True, "callback": _join_lists}
    if kind is PORTFOLIOS:
        common |= {"callback": lambda ctx, option, value: _weights(value)}
    return click.option(flag(name), name, type=click.UNPROCESSED, metavar=kind.metavar, **common)


class _ListOption(click.Option):
    """A repeatable flag. Names may hold spaces, so its variable is split at commas alone."""

    def value_from_envvar(self, ctx: click.Context) -> Any:
        text = self.resolve_envvar_value(ctx)
        return None if text is None else [text]


def _join_lists(ctx: click.Context, option: click.Parameter, lists: Any) -> list[str] | None:
    return [item for each in lists for item in TEXTS.parse(each)] or None


def _weights(value: Any) -> Any:
    """The name of a file stands for its weights. A TOML file may also hold them itself."""
    return read_weights(Path(value)) if isinstance(value, str) else value


def _positions(path: Path, given: dict[str, Any]) -> Any:
    from stream_tme_connectors.files.positions import read_positions

    return read_positions(path, _for_dates(given))


def _periods(path: Path, given: dict[str, Any]) -> Any:
    from stream_tme_connectors.files.periods import read_periods

    return read_periods(path, _for_dates(given))


def _for_dates(given: dict[str, Any]) -> Settings:
    return Settings(**{x: given[x] for x in ("timezone", "date_order", "time_format", "key")})


def _load_config(ctx: click.Context, option: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    import tomllib

    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path} is not a readable TOML file: {error}") from error
    streams = _stream_tables(document.pop("streams", {}))
    ctx.meta[_TABLES] = {"streams": streams, "variables": document.pop("variables", None)}
    parameters = _parameter_names([ctx.command]) | {name: name for name in TABLES_ONLY}
    if any(key.replace("_", "-") not in parameters for key in document):
        # One file may serve all commands. Loading the others takes a while.
        parameters = _parameter_names(_all_commands(ctx)) | parameters
    given = {}
    for key, value in document.items():
        if (name := parameters.get(key.replace("_", "-"))) is None:
            near = difflib.get_close_matches(key, parameters, 1)
            hint = f"; did you mean {near[0]}?" if near else ""
            raise SettingsError(f"{path}: there is no setting named {key!r}{hint}")
        given[name] = _weights(value) if name == "portfolio" else value
    kinds = {each.name: each.metadata["kind"] for each in dataclasses.fields(Settings)}
    # These files are read later, when it is known how to read their dates.
    checked = (given.keys() & kinds) - {"positions", "exclude"}
    parse_options(Settings, {name: given[name] for name in checked})
    ctx.default_map = {
        name: [value] if kinds.get(name) is TEXTS else value for name, value in given.items()
    }


def _stream_tables(value: Any) -> dict[str, dict[str, Any]] | None:
    tables = parse_options(Settings, {"streams": value})["streams"]
    for table in (tables or {}).values():
        if "portfolio" in table:
            table["portfolio"] = _weights(table["portfolio"])
    return tables


def _all_commands(ctx: click.Context) -> list[click.Command | None]:
    if not isinstance(root := ctx.find_root().command, click.Group):
        return []
    return [root.get_command(ctx, name) for name in root.list_commands(ctx)]


def _parameter_names(commands: list[click.Command | None]) -> dict[str, str]:
    return {
        spelling.removeprefix("--"): parameter.name
        for command in reversed(commands)
        if command is not None
        for parameter in command.params
        for spelling in parameter.opts
        if spelling.startswith("--") and parameter.name
    }
