"""A schema registry on loopback: the parts of Confluent's REST API that clients use."""

import base64
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

PROTO_TEXT = 'syntax = "proto3";'


class Registry(ThreadingHTTPServer):
    """While `outage` is a status and a body, it is the answer to everything."""

    def __init__(self, tls=None, user_info=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.authorization = user_info and "Basic " + base64.b64encode(user_info.encode()).decode()
        self.versions, self.requests = [], 0
        self.outage, self.has_descriptors = None, True
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *failure):
        self.shutdown()
        self.server_close()

    def register(self, subject, body):
        alike = [x for x in self.versions if x["subject"] == subject]
        if known := next((x for x in alike if x["schema"] == body["schema"]), None):
            return known
        place = {"subject": subject, "version": len(alike) + 1, "id": len(self.versions) + 1}
        self.versions.append(body | place | {"guid": str(uuid.uuid4())})
        return self.versions[-1]

    def fetch(self, path, query):
        match path:
            case ["schemas", "ids", number]:
                alike = [x for x in self.versions if x["id"] == int(number)]
                # Another context is searched only for a subject of the name that is given.
                named = [x for x in alike if [x["subject"].split(":")[-1]] == query.get("subject")]
                code, found = 40403, named or [x for x in alike if x["subject"][0] != ":"]
            case ["schemas", "guids", guid]:
                code, found = 40403, [x for x in self.versions if x["guid"] == guid]
            case ["subjects", subject, "versions", version]:
                place = (subject, int(version))
                code = 40402
                found = [x for x in self.versions if (x["subject"], x["version"]) == place]
            case _:
                code, found = 404, []
        if not found:
            return 404, {"error_code": code, "message": "Not found"}
        answer = {name: x for name, x in found[0].items() if (name, x) != ("schemaType", "AVRO")}
        is_serialized = self.has_descriptors and query.get("format") == ["serialized"]
        if answer.get("schemaType") == "PROTOBUF" and not is_serialized:
            answer["schema"] = PROTO_TEXT
        return 200, answer


class Karapace(Registry):
    """It answers for the `hidden` subjects as if there were none, and has its own descriptors."""

    hidden = frozenset()

    def fetch(self, path, query):
        if path == ["subjects"]:
            return 200, sorted({x["subject"] for x in self.versions} - self.hidden)
        by_subject = path[0] == "subjects"
        status, answer = super().fetch(path, {} if by_subject else query)
        if status != 200 or answer["subject"] in self.hidden:
            code, what = (40401, f"Subject '{path[1]}'") if by_subject else (40403, "Schema")
            return 404, {"error_code": code, "message": f"{what} not found"}
        if answer.get("schemaType") == "PROTOBUF" and answer["schema"] != PROTO_TEXT:
            file = FileDescriptorProto.FromString(base64.b64decode(answer["schema"]))
            _as_written(file.message_type, file.package)
            answer["schema"] = base64.b64encode(file.SerializeToString()).decode()
        return 200, answer


def _as_written(messages, package):
    """Karapace copies types from the text: it resolves no name, and expands no map or optional."""
    for message in messages:
        maps = {x.name: x for x in message.nested_type if x.options.map_entry}
        for field in message.field:
            if entry := maps.get(field.type_name.rpartition(".")[2]):
                key, value = (FieldDescriptorProto.Type.Name(x.type)[5:] for x in entry.field)
                field.type_name, field.label = f"map<{key}, {value}>".lower(), field.LABEL_OPTIONAL
                message.nested_type.remove(entry)
            if field.type_name:
                field.type_name = field.type_name.removeprefix(f".{package}").removeprefix(".")
                field.ClearField("type")
            field.ClearField("oneof_index")
        message.ClearField("oneof_decl")
        _as_written(message.nested_type, package)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(self.server.fetch)

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(lambda path, _: (200, self.server.register(path[1], body)))

    def _answer(self, work):
        registry, url = self.server, urlsplit(self.path)
        registry.requests += 1
        if registry.authorization != self.headers["Authorization"]:
            status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            path = list(map(unquote, url.path.split("/")[1:]))
            status, answer = registry.outage or work(path, parse_qs(url.query))
        self.send_response(status)
        self.end_headers()
        self.wfile.write((answer if isinstance(answer, str) else json.dumps(answer)).encode())

    def log_message(self, *arguments):
        pass
