"""`stream-tme notify`, and the flags of `serve` that it tries out."""

import functools
from typing import Any, get_args
from urllib.parse import urlsplit

import click

from stream_tme.messages import Severity
from stream_tme_connectors.cli.kafka_options import option
from stream_tme_connectors.cli.options import Command, config_option
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.notifications import Notifier


class _Urls(click.Option):
    """A config file may give one, or a list."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        return super().type_cast_value(ctx, [value] if isinstance(value, str) else value)


def _web_address(ctx: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
    try:
        if value is None or ((url := urlsplit(value)).scheme in ("http", "https") and url.hostname):
            return value
    except ValueError:
        pass
    raise click.BadParameter("must be like https://tme.example.org")


_NOTIFY = option(
    "--notify",
    "Send incidents and silence to this Apprise URL, such as json://HOST:PORT/. Repeatable.",
    metavar="URL",
    multiple=True,
    cls=_Urls,
)
_FROM = option(
    "--notify-from",
    "The least severity of an incident that is sent.",
    type=click.Choice(get_args(Severity)),
    default="warning",
)
_PAGE = option(
    "--page-url",
    "Where people reach the live page, for the links in messages.  [default: from --listen]",
    metavar="URL",
    callback=_web_address,
)


def notify_options(command: Command) -> Command:
    """The command receives `notifier`."""

    @functools.wraps(command)
    def with_notifier(
        notify: tuple[str, ...], notify_from: Severity, page_url: str | None, **arguments: Any
    ) -> None:
        notifier = Notifier()
        if notify:
            from stream_tme_connectors.notifications.receiver import receivers_of

            notifier = Notifier(receivers_of(notify), notify_from, page_url)
        command(notifier=notifier, **arguments)

    return _NOTIFY(_FROM(_PAGE(with_notifier)))


@click.command("notify")
@click.argument("urls", metavar="[URL]...", nargs=-1)
@_NOTIFY
@config_option
def notify(urls: tuple[str, ...], notify: tuple[str, ...]) -> None:
    """Send a test message to each URL, or else to those that `serve` would notify."""
    from stream_tme_connectors.notifications.receiver import DeliveryError, receivers_of
    from stream_tme_connectors.notifications.wording import trial_message

    if not (receivers := receivers_of(urls or notify)):
        raise click.UsageError("give a URL, such as json://HOST:PORT/, or set STREAM_TME_NOTIFY")
    failed = []
    for receiver in receivers:
        try:
            receiver.send(trial_message())
            click.echo(f"{receiver.name}: sent")
        except DeliveryError as error:
            failed.append(receiver.name)
            click.echo(f"{receiver.name}: not sent: {error}")
    if failed:
        raise UserError(f"the test message did not reach {', '.join(failed)}")
