"""Fetches schemas, and tells a registry that cannot answer from one that has no such schema."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from stream_tme.rows.block import Unreadable
from stream_tme_connectors.errors import UserError

# The caller waits and tries again, since it must keep its place in its group meanwhile.
_DEFAULTS = {"timeout": 5, "max.retries": 0}
_SUBJECT_VERSION_OR_SCHEMA_NOT_FOUND = (40401, 40402, 40403)
# Confluent's registry names the ID, and answers a missing right with HTTP 403.
_KARAPACES_WORDS = "Schema not found"
_GRANT = " that this account may read: grant it Read on the subject "
_USER_INFO = re.compile(r"(?<=://)[^/]*@")


class RegistryUnavailable(Exception):
    """The registry is down or refuses us. No record is at fault: try the same ones again."""


class _Refused(RegistryUnavailable):
    """The account lacks a right."""


class Missing(Unreadable):
    """The registry says, in these `words`, that it has no such schema."""

    def __init__(self, reason: str, words: str) -> None:
        super().__init__("malformed", reason)
        self.words = words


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
        self._signs_in = bool(_USER_INFO.search(url)) or any(".auth." in x for x in properties)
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

    def schema(self, schema_id: int | str, subject: str | None) -> Schema:
        """By its ID or GUID. `subject` tells the registry in which context an ID counts.

        Raises `Missing` if there is none.
        """
        schema = self._fetch(schema_id, subject, None)
        if schema.schema_type == "PROTOBUF":
            schema = self._fetch(schema_id, subject, "serialized")
        references: dict[str, str] = {}
        self._resolve(schema, references, set())
        return Schema(schema.schema_type or "AVRO", schema.schema_str, references)

    def check_right(self, missing: Missing, subject: str | None) -> None:
        """Raises `RegistryUnavailable` unless the answer is to be believed.

        Karapace has the same words for a schema that the account may not read. They are believed
        if it can see the subject, or one that is named after the same topic and a record.
        """
        if not (self._signs_in and subject and missing.words == _KARAPACES_WORDS):
            return
        named = re.escape(subject).removesuffix("value")
        named += r"(?!key$)[\w.]+" if subject.endswith("value") else ""
        with self._explained("subjects"):
            if any(re.fullmatch(named, each) for each in self._clients[None].get_subjects()):
                return
        raise RegistryUnavailable(f"{missing}{_GRANT}{subject}")

    def _fetch(self, schema_id: int | str, subject: str | None, form: str | None) -> Any:
        client = self._clients[form]
        if isinstance(schema_id, str):
            return self._ask(client.get_schema_by_guid, schema_id, fmt=form)
        # Where subjects are named after records, the account may have no right to this one.
        with suppress(_Refused):
            return self._ask(client.get_schema, schema_id, subject_name=subject, fmt=form)
        return self._ask(client.get_schema, schema_id, fmt=form)

    def _resolve(self, schema: Any, into: dict[str, str], seen: set[str]) -> None:
        for each in schema.references or ():
            if each.name not in seen:
                seen.add(each.name)
                found = self._referred_to(each.subject, each.version)
                self._resolve(found, into, seen)
                into[each.name] = found.schema_str

    def _referred_to(self, subject: str, version: int) -> Any:
        try:
            found = self._ask(self._clients[None].get_version, subject, version, deleted=True)
        except Missing as missing:
            # A registry keeps what is referred to, so this one is hidden.
            if self._signs_in:
                raise RegistryUnavailable(f"{missing}{_GRANT}{subject}") from None
            raise
        if found.schema.schema_type != "PROTOBUF":
            return found.schema
        # Karapace takes a format only with an ID.
        return self._fetch(found.schema_id, found.subject, "serialized")

    def _ask(self, request: Callable[..., Any], *what: object, **how: object) -> Any:
        with self._explained(" version ".join(map(str, what))):
            answer = request(*what, **how)
        if not isinstance(getattr(answer, "schema", answer).schema_str, str):
            for client in self._clients.values():
                client.clear_caches()
            raise RegistryUnavailable(f"{self._name} answers, but not as a schema registry")
        return answer

    @contextmanager
    def _explained(self, wanted: str) -> Iterator[None]:
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        try:
            yield
        except SchemaRegistryError as error:
            # A bare 404 comes from a proxy or a wrong path, and says nothing of the schema.
            if error.error_code in _SUBJECT_VERSION_OR_SCHEMA_NOT_FOUND:
                raise Missing(f"{self._name} has no schema {wanted}", error.error_message) from None
            status = error.http_status_code
            cure = ": check the user, the password and their rights" if status in (401, 403) else ""
            failure = _Refused if status == 403 else RegistryUnavailable
            raise failure(f"{self._name} answers with HTTP {status}{cure}") from error
        except Exception as error:
            # The client lets through those of its HTTP, OAuth and JSON libraries.
            raise RegistryUnavailable(f"{self._name} gives no usable answer: {error}") from error


@contextmanager
def extra(name: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise UserError(
            f"records with a schema ID need {error.name}: pip install 'stream-tme[{name}]'"
        ) from error
