"""Fetches schemas, and tells a registry that cannot answer from one that has no such schema."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from stream_tme.rows.block import Unreadable
from stream_tme_connectors.errors import UserError

# The caller waits and tries again, since it must keep its place in its group meanwhile.
_DEFAULTS = {"timeout": 5, "max.retries": 0}
_SUBJECT_VERSION_OR_SCHEMA_NOT_FOUND = (40401, 40402, 40403)
_USER_INFO = re.compile(r"(?<=://)[^/]*@")


class RegistryUnavailable(Exception):
    """The registry is down or refuses us. No record is at fault: try the same ones again."""


class Schema(NamedTuple):
    """For Protobuf, `text` is a file descriptor in base 64."""

    type: str
    text: str
    references: dict[str, str]
    """The text of all that it refers to, by name. Each comes after those that it needs."""


class Client:
    def __init__(self, url: str, properties: Mapping[str, Any]) -> None:
        with extra("json-schema"):
            from confluent_kafka.schema_registry import SchemaRegistryClient
        self._name = f"the schema registry at {_USER_INFO.sub('', url)}"
        try:
            # Each client caches a schema by its ID alone, in whichever format it first got.
            self._clients: dict[str | None, Any] = {
                form: SchemaRegistryClient({**_DEFAULTS, **properties, "url": url})
                for form in (None, "serialized")
            }
        except (ValueError, TypeError, OSError) as error:
            why = "it must begin with http:// or https://" if "://" not in url else error
            name = self._name if "://" in url else "the schema registry's URL"
            raise UserError(f"{name} cannot be used: {_USER_INFO.sub('', str(why))}") from None

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def schema(self, schema_id: int) -> Schema:
        """Raises `Unreadable` if there is none."""
        form = None
        schema = self._ask(self._clients[form].get_schema, schema_id)
        if schema.schema_type == "PROTOBUF":
            form = "serialized"
            schema = self._ask(self._clients[form].get_schema, schema_id, fmt=form)
        references: dict[str, str] = {}
        self._resolve(schema, form, references, set())
        return Schema(schema.schema_type or "AVRO", schema.schema_str, references)

    def _resolve(self, schema: Any, form: str | None, into: dict[str, str], seen: set[str]) -> None:
        get_version = self._clients[form].get_version
        for each in schema.references or ():
            if each.name not in seen:
                seen.add(each.name)
                found = self._ask(get_version, each.subject, each.version, deleted=True, fmt=form)
                self._resolve(found.schema, form, into, seen)
                into[each.name] = found.schema.schema_str

    def _ask(self, request: Callable[..., Any], *what: object, **how: object) -> Any:
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        try:
            answer = request(*what, **how)
        except SchemaRegistryError as error:
            # A bare 404 comes from a proxy or a wrong path, and says nothing of the schema.
            if error.error_code in _SUBJECT_VERSION_OR_SCHEMA_NOT_FOUND:
                missing = " version ".join(map(str, what))
                raise Unreadable("malformed", f"{self._name} has no schema {missing}") from None
            status = error.http_status_code
            cure = ": check the user, the password and their rights" if status in (401, 403) else ""
            raise RegistryUnavailable(f"{self._name} answers with HTTP {status}{cure}") from error
        except Exception as error:
            # The client lets through those of its HTTP, OAuth and JSON libraries.
            raise RegistryUnavailable(f"{self._name} gives no usable answer: {error}") from error
        if not isinstance(getattr(answer, "schema", answer).schema_str, str):
            for client in self._clients.values():
                client.clear_caches()
            raise RegistryUnavailable(f"{self._name} answers, but not as a schema registry")
        return answer


@contextmanager
def extra(name: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise UserError(
            f"records with a schema ID need {error.name}: pip install 'stream-tme[{name}]'"
        ) from error
