"""The URL of a server, taken apart so that its password goes no further than it must."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from urllib.parse import unquote

from stream_tme.settings import SettingsError

# Unlike other URLs, MQTT's have `#` in their paths.
_URL = re.compile(
    r"(?P<scheme>[A-Za-z]+)://(?:(?P<user>[^:/]*?)(?::(?P<password>[^/]*))?@)?"
    r"(?P<host>\[[0-9a-fA-F:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)(?::(?P<port>\d{1,5}))?"
    r"(?P<path>/[^@\s]*)?"
)


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int | None
    path: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(
        cls, url: str, flag: str, schemes: Collection[str], password: str | None = None
    ) -> "Address":
        """The error never repeats the URL."""
        found = _URL.fullmatch(url.strip())
        port = int(found["port"]) if found and found["port"] else None
        if not found or found["scheme"].lower() not in schemes or port == 0 or (port or 0) >= 2**16:
            forms = " or ".join(f"{scheme}://[USER@]HOST[:PORT][/PATH]" for scheme in schemes)
            raise SettingsError(f"{flag} must be {forms}, with any /, @ or space within as %XX")
        user, own = (found[name] and unquote(found[name]) for name in ("user", "password"))
        path = found["path"] or ""
        return cls(found["scheme"].lower(), found["host"], port, path, user, own or password)

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.host}" + (f":{self.port}" if self.port else "")
