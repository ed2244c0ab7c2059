"""One of Apprise's services, and the form in which it gets a message."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import apprise
import msgspec
from apprise import NotifyFormat
from apprise.plugins.custom_json import NotifyJSON
from apprise.plugins.pagerduty import NotifyPagerDuty

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.notifications.wording import Message

_READ_SECONDS = 30.0
"""After Apprise's own four, a slow receiver would get each message again and again."""
# An underscore inside a word is no markup, and names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]<>~|&]|(?<![^\W_])_|_(?![^\W_])")
# Apprise's own words are never passed on: they quote hosts, and PagerDuty's host is its key.
_CAUSES = {
    r"error=([1-5]\d\d)\b": r"it answered with HTTP status \1",
    r"\(([45]\d\d), b['\"]": r"it answered with SMTP code \1",
    r"CERTIFICATE_VERIFY_FAILED": "its certificate is not trusted",
    r"SSLError|\[SSL|STARTTLS": "TLS could not be agreed on",
    r"[Ff]ailed to resolve|[Nn]ame or service|name resolution|nodename": "its host is unknown",
    r"Connection refused": "the connection was refused",
    r"timed out": "it did not answer in time",
    r"Connection error": "the connection failed",
    r"no Email recipients": "the URL names no recipient",
}


class DeliveryError(Exception):
    """Its text holds nothing of the URL."""


class Receiver:
    """Its name, such as `slack` or `email-2`, stays the same when a password is put right."""

    def __init__(self, name: str, service: Any) -> None:
        self.name, self._service = name, service
        self._sender = apprise.Apprise(service, asset=service.asset)
        if service.socket_read_timeout == type(service).socket_read_timeout:
            service.socket_read_timeout = _READ_SECONDS
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            # Or a message that is too long would be refused at every attempt.
            service.overflow_mode = apprise.OverflowMode.TRUNCATE

    def send(self, message: Message) -> None:
        """Raises `DeliveryError`. One thread at a time."""
        if isinstance(self._service, NotifyPagerDuty):
            self._page(message)
            return
        if isinstance(self._service, NotifyJSON):
            events = [{"id": x.id, **msgspec.to_builtins(x.event)} for x in message.notices]
            self._service.payload_extras |= {"id": message.id, "events": events}
        self._post(message)

    def _page(self, message: Message) -> None:
        """PagerDuty keeps an alert for each subject, and its ending resolves that."""
        service = self._service
        service.click = message.link
        if message.tone != "success":
            service.action, service.dedup = "trigger", message.subject
            self._post(message)
        never_told = {each.subject for each in message.notices if each.kind == "opened"}
        for subject, latest in {each.subject: each for each in message.notices}.items():
            if latest.is_over and subject not in never_told:
                service.action, service.dedup = "resolve", subject
                self._post(message)

    def _post(self, message: Message) -> None:
        is_markdown = self._service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
        # Apprise would escape the link too, and leave the title as it is.
        title, body = _rendered(message, self._service.body_maxlen, is_markdown)
        result = self._sender.notify(
            body,
            title,
            message.tone,
            NotifyFormat.MARKDOWN if is_markdown else NotifyFormat.TEXT,
            log_level=logging.DEBUG,
        )
        if not result:
            raise DeliveryError(_cause("\n".join(each.message for each in result.logs())))


def receivers_of(urls: Sequence[str]) -> list[Receiver]:
    """Raises `UserError`, which quotes no URL."""
    # Its log has secrets, so it goes nowhere. Only its debug lines say why an attempt failed.
    log = logging.getLogger("apprise")
    log.propagate, log.handlers = False, [logging.NullHandler()]
    log.setLevel(logging.DEBUG)
    asset = apprise.AppriseAsset(
        app_id="stream-tme",
        app_desc="stream-tme",
        image_url_mask="",
        image_url_logo="",
        # A redirected POST arrives as a GET with no message, and would pass for delivered.
        http_redirects=False,
        # With either of these it sends from a pool, whose threads hold up the end of the process.
        async_mode=False,
        service_timeout=0,
    )
    receivers, counts = [], Counter[str]()
    for number, url in enumerate(urls, 1):
        parsed = apprise.Apprise(asset=asset)
        if not parsed.add(url):
            raise UserError(
                f"notification URL number {number} is of no service that Apprise knows, or lacks "
                "a part. It is not shown, as it may hold a secret. A webhook is "
                "json://HOST:PORT/PATH or jsons://, and mail is mailtos://USER:PASSWORD@HOST?to=TO"
            )
        for service in parsed:
            counts[kind := type(service).__name__.removeprefix("Notify").lower()] += 1
            name = kind if counts[kind] == 1 else f"{kind}-{counts[kind]}"
            receivers.append(Receiver(name, service))
    return receivers


def _rendered(message: Message, room: int, is_markdown: bool) -> tuple[str, str]:
    """The title and the body. Where room is short, details go, and the link and the id stay."""
    title, lines, link, gap = message.title, list(message.lines), message.link, "\n"
    if is_markdown:
        title, *lines = (_MARKDOWN.sub(r"\\\g<0>", each) for each in (title, *lines))
        link, gap = link and f"[Open the page]({link})", "\n\n"
    ending = [*([link] if link else []), f"id: {message.id}"]
    # Some services put the title in the body.
    room -= len(title) + 2 * len(gap)
    for kept in range(len(lines), 0, -1):
        body = gap.join([*lines[:kept], *["…"] * (kept < len(lines)), *ending])
        if len(body) <= room:
            return title, body
    return title, gap.join(reversed(ending))


def _cause(log: str) -> str:
    # The log also has what was sent, which is the users' text.
    log = "\n".join(line for line in log.split("\n") if "Payload" not in line)
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, log):
            return found.expand(cause)
    return "it did not take the message"
