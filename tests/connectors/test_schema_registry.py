"""Records that Confluent's own serializers wrote, through a local registry to rows."""

import base64
import json
import random
import ssl
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import confluent_kafka.schema_registry as confluent
import grpc_tools.protoc
import numpy as np
import pytest
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from stream_tme import Settings
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.rows.envelopes import connect
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.internals import unpack
from stream_tme_connectors.schema_registry import Deserializer, RegistryUnavailable
from tests.connectors.registry import Karapace, Registry
from tests.support.records import read_records

NOON = datetime(2024, 1, 31, 12, 0, 0, 250_000, tzinfo=UTC)
CONTEXT = SerializationContext("pumps", MessageField.VALUE)
BY_TOPIC = {"subject.name.strategy": confluent.topic_subject_name_strategy}
OF_KEY = SerializationContext("pumps", MessageField.KEY)
IN_HEADER = BY_TOPIC | {"schema.id.serializer": confluent.header_schema_id_serializer}
CONNECT, DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
# Each type's name, its Avro type as Confluent's converter writes it, and a value.
LOGICAL = [
    (CONNECT + "Timestamp", {"type": "long", "logicalType": "timestamp-millis"}, 1700000000123),
    (CONNECT + "Date", {"type": "int", "logicalType": "date"}, 19675),
    (CONNECT + "Time", {"type": "int", "logicalType": "time-millis"}, 3600123),
    (CONNECT + "Decimal", {"type": "bytes"}, b"\xfb\x2e"),
    (DEBEZIUM + "Timestamp", {"type": "long"}, 1700000000123),
    (DEBEZIUM + "MicroTimestamp", {"type": "long"}, 1700000000123456),
    (DEBEZIUM + "NanoTimestamp", {"type": "long"}, 1700000000123456789),
    (DEBEZIUM + "Date", {"type": "int"}, 19675),
    (DEBEZIUM + "Time", {"type": "int"}, 3600123),
    (DEBEZIUM + "MicroTime", {"type": "long"}, 3600123456),
    (DEBEZIUM + "NanoTime", {"type": "long"}, 3600123456789),
]
PROTOS = {
    "confluent/type/decimal.proto": """package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "plant/motor.proto": "package plant; message Motor { double load = 1; }",
    "pump.proto": """package plant;
        import "confluent/type/decimal.proto";
        import "google/protobuf/timestamp.proto";
        import "google/protobuf/wrappers.proto";
        import "plant/motor.proto";
        message Beat { double rate = 1; }
        message Site {
          map<string, string> labels = 1;
          message Pump {
            enum State { OFF = 0; ON = 1; }
            google.protobuf.Timestamp time = 1;
            double flow = 2;
            optional double heat = 3;
            google.protobuf.DoubleValue level = 4;
            confluent.type.Decimal price = 5;
            Motor motor = 6;
            repeated float axes = 7;
            map<string, sint64> counts = 8;
            State state = 9;
            bytes frame = 10;
          }
        }
        message Row {
          message VariableScaleDecimal { int32 scale = 1; bytes value = 2; }
          VariableScaleDecimal rate = 1;
        }""",
}


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


@pytest.fixture
def karapace():
    """With a client and a deserializer that sign in."""
    with Karapace(user_info="ann:secret") as running:
        url = running.url.replace("://", "://ann:secret@")
        with (
            confluent.SchemaRegistryClient({"url": url}) as client,
            closing(Deserializer(url, Settings())) as deserializer,
        ):
            yield running, client, deserializer


@pytest.fixture
def client(registry):
    with confluent.SchemaRegistryClient({"url": registry.url}) as made:
        yield made


@pytest.fixture
def deserializer(registry):
    with closing(Deserializer(registry.url, Settings())) as made:
        yield made


@pytest.fixture(scope="module")
def message(tmp_path_factory):
    """The class of a message, compiled by protoc."""
    folder = tmp_path_factory.mktemp("protos")
    for name, text in PROTOS.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f'syntax = "proto3"; {text}')
    includes = [f"-I{folder}", f"-I{Path(grpc_tools.__file__).parent / '_proto'}"]
    output = [f"-o{folder / 'set'}", "--include_imports"]
    assert not grpc_tools.protoc.main(["protoc", *includes, *output, "pump.proto"])
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString((folder / "set").read_bytes()).file:
        pool.Add(file)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def avro(client, schema, value, references=(), context=CONTEXT):
    schema = confluent.Schema(json.dumps(schema), "AVRO", list(references))
    return AvroSerializer(client, schema, conf=BY_TOPIC)(value, context)


def protobuf(client, value):
    return ProtobufSerializer(type(value), client, BY_TOPIC)(value, CONTEXT)


def flow(client, value=1.5):
    return avro(client, record("Flow", flow="double"), {"flow": value})


def read(deserializer, *values, key=None):
    """Each row's key, time and readings; and the rejects."""
    records = [x if type(x) is Record else Record(x, key, source="pumps:0:7") for x in values]
    block = read_records(deserializer.deserialize(records), Settings())
    rows = [
        (rows.key, str(time), {n: x for n, x in zip(rows.names, row, strict=True) if x == x})
        for _, rows in block.runs
        for time, row in zip(rows.times, rows.values.tolist(), strict=True)
    ]
    return rows, [block.reject(each) for each in block.refusals]


def readings(deserializer, *values):
    rows, rejects = read(deserializer, *values)
    assert not rejects
    return [row for _, _, row in rows]


@pytest.mark.parametrize("time", ["timestamp-millis", "timestamp-micros", "local-timestamp-micros"])
def test_avro(time, client, deserializer):
    schema = record(
        "Pump",
        taken={"type": "long", "logicalType": time},
        motor=["null", record("Motor", load="float", heat=["null", "double"])],
        spare=["null", "Motor"],
        price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        rate=record("VariableScaleDecimal", scale="int", value="bytes"),
        axes={"type": "array", "items": "int"},
        frame="bytes",
    )
    value = {
        "taken": NOON,
        "motor": {"load": 0.5, "heat": None},
        "spare": None,
        "price": Decimal("-12.34"),
        "rate": {"scale": 1, "value": b"\x0f"},
        "axes": [3, 4],
        "frame": b"\xd7\x6d\xf8",
    }
    row = {"motor.load": 0.5, "price": -12.34, "rate": 1.5, "axes.1": 3, "axes.2": 4}
    expected = [("default", "2024-01-31T12:00:00.250000000", row)]
    assert read(deserializer, avro(client, schema, value)) == (expected, [])


def test_avro_that_refers_to_other_subjects(registry, client, deserializer):
    coil = confluent.SchemaReference("plant.Coil", "coil", 1)
    registry.register("coil", {"schema": json.dumps(record("plant.Coil", heat="double"))})
    motor = json.dumps(record("plant.Motor", coil="Coil"))
    registry.register("motor", {"schema": motor, "references": [coil.to_dict()]})
    value = avro(
        client,
        record("Pump", left="plant.Motor", right=["null", "plant.Motor"]),
        {"left": {"coil": {"heat": 1}}, "right": {"coil": {"heat": 2}}},
        [confluent.SchemaReference("plant.Motor", "motor", 1)],
    )
    assert readings(deserializer, value) == [{"left.coil.heat": 1, "right.coil.heat": 2}]


def test_protobuf(client, deserializer, message):
    pump = message("plant.Site.Pump")
    full = pump(time=NOON, flow=2, heat=0, level={}, motor={"load": 0.5}, axes=[3, 4], frame=b"1")
    full.price.value, full.price.scale, full.counts["starts"] = b"\xfb\x2e", 2, -7
    values = [protobuf(client, x) for x in (full, pump(state="ON"), message("plant.Beat")())]
    row = {"flow": 2, "heat": 0, "level": 0, "price": -12.34, "motor.load": 0.5}
    row |= {"axes.1": 3, "axes.2": 4, "counts.starts": -7, "state": 0}
    assert readings(deserializer, *values) == [row, {"flow": 0, "state": 1}, {"rate": 0}]
    assert read(deserializer, values[0])[0][0][1] == "2024-01-31T12:00:00.250000000"
    assert b'"state":"ON"' in deserializer.deserialize([Record(values[1])])[0].value


def test_json_schema(client, deserializer):
    serialize = JSONSerializer('{"type": "object"}', client, conf=BY_TOPIC)
    assert readings(deserializer, serialize({"a": {"b": 1.5}}, CONTEXT)) == [{"a.b": 1.5}]


def test_a_schema_that_evolves_gives_the_verdicts_of_json(registry, client, deserializer):
    rows = [
        dict(zip("abc"[: 2 + (index > 50)], row, strict=False))
        for index, row in enumerate(np.random.default_rng(0).normal(size=(150, 3)).tolist())
    ]
    values = [avro(client, record("Pump", **dict.fromkeys(x, "double")), x) for x in rows]
    plain = [Record(json.dumps(row).encode()) for row in rows]
    registry.requests = 0
    mixed = deserializer.deserialize([*plain[:9], *map(Record, values[9:])])
    ours, expected = (Pipeline(Settings(window=30)).process(x) for x in (mixed, plain))
    assert ours.verdicts == expected.verdicts
    assert (list(ours.shapes[-1].names), registry.requests) == (["a", "b", "c"], 2)


def test_keys(client, deserializer):
    keys = {
        avro(client, {"type": "string"}, "north"): "north",
        avro(client, record("Key", site="string", id="int"), {"site": "a", "id": 7}): "a.7",
        b"plain": "plain",
        (7).to_bytes(8): "\0" * 7 + "\7",
    }
    assert [read(deserializer, flow(client), key=key)[0][0][0] for key in keys] == [*keys.values()]


def test_infinity_is_not_taken_for_no_reading(client, deserializer):
    records = deserializer.deserialize([Record(flow(client, x)) for x in (1, float("inf"))])
    assert [x.cause for x in Pipeline(Settings()).process(records).rejects] == ["bad_value"]


def test_bad_records_are_rejected_alone_with_their_bytes(registry, client, deserializer):
    good, unknown = flow(client), b"\0\0\0\0\x63rest"
    registry.requests = 0
    rows, rejects = read(deserializer, good[:-1], good + b"x", unknown, unknown, good)
    assert (len(rows), registry.requests) == (1, 2)
    assert [x.size for x in rejects] == [12, 14, 9, 9]
    assert "does not fit schema 1" in rejects[0].reason
    assert "left over" in rejects[1].reason
    assert "has no schema 99" in rejects[3].reason


@pytest.mark.parametrize(
    ("schema", "reason"),
    [
        (record("Node", next=["null", "Node"]), "contains itself"),
        ({"type": "array", "items": record("Empty")}, "empty items"),
        ({"type": "nothing"}, "cannot be used"),
    ],
)
def test_avro_schemas_that_cannot_be_used(schema, reason, registry, deserializer):
    registry.register("pumps-value", {"schema": json.dumps(schema)})
    assert reason in read(deserializer, b"\0\0\0\0\1" + b"\2" * 900_000)[1][0].reason


def test_damaged_payloads_are_used_or_rejected(client, deserializer, message):
    schema = record("Pump", a=["null", "string"], b={"type": "map", "values": "long"}, c="double")
    samples = [
        avro(client, schema, {"a": "text", "b": {"x": 5}, "c": 1}),
        protobuf(client, message("plant.Site.Pump")(time=NOON, flow=2, axes=[1], counts={"a": 1})),
    ]
    rng, records = random.Random(0), []
    for _ in range(3000):
        data = bytearray(rng.choice(samples))
        at = rng.randrange(5, len(data))
        data[at : at + rng.randrange(3)] = rng.choice([rng.randbytes(2), b"\xfe" * 8, b""])
        records.append(Record(bytes(data)))
    pipeline = Pipeline(Settings(window=5000))
    pipeline.process(deserializer.deserialize(records))
    assert pipeline.used + pipeline.rejected == len(records)
    assert min(pipeline.used, pipeline.rejected) > 100


@pytest.mark.parametrize(
    "outage",
    [
        (503, "Service Unavailable"),
        (500, {"error_code": 50001, "message": "Error in the backend data store"}),
        (404, "<html>No such route</html>"),
        (200, "<html>Please log in</html>"),
        (200, {}),
    ],
)
def test_an_outage_rejects_nothing_and_stops_only_new_schemas(
    outage, registry, client, deserializer
):
    known, new = flow(client), avro(client, record("Heat", heat="int"), {"heat": 2})
    readings(deserializer, known)
    registry.outage = outage
    assert readings(deserializer, known) == [{"flow": 1.5}]
    for value, key in ((new, None), (known, new)):
        with pytest.raises(RegistryUnavailable, match=registry.url):
            read(deserializer, known, value, key=key)
    registry.outage = None
    assert readings(deserializer, known, new) == [{"flow": 1.5}, {"heat": 2}]


def test_a_registry_that_has_stopped(registry, client, deserializer):
    value = flow(client)
    registry.__exit__()
    with pytest.raises(RegistryUnavailable, match="refused"):
        read(deserializer, value)


def test_a_password_over_tls(tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        " -subj /CN=registry -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    trust = {"ssl.ca.location": str(tmp_path / "cert.pem")}

    def attempt(user_info, properties):
        url = registry.url.replace("://", f"://{user_info}")
        with closing(Deserializer(url, Settings(), properties)) as deserializer:
            return readings(deserializer, b'\0\0\0\0\1{"a": 1}')

    with Registry(tls, "ann:secret") as registry:
        registry.register("pumps-value", {"schema": "{}", "schemaType": "JSON"})
        assert attempt("ann:secret@", trust) == [{"a": 1}]
        assert attempt("", trust | {"basic.auth.user.info": "ann:secret"}) == [{"a": 1}]
        for properties, cause in ((trust, "401: check the user"), ({}, "CERTIFICATE_VERIFY")):
            with pytest.raises(RegistryUnavailable, match=cause) as raised:
                attempt("ann:hunter2@", properties)
            assert "hunter2" not in str(raised.value)


def test_what_the_user_must_mend_is_named(registry, client, deserializer, message, monkeypatch):
    with pytest.raises(UserError, match=r"ssl\.ca"):
        Deserializer(registry.url, Settings(), {"ssl.ca": "x"})
    with pytest.raises(UserError, match="must begin with http"):
        Deserializer("127.0.0.1", Settings())
    registry.has_descriptors = False
    with pytest.raises(UserError, match="format=serialized"):
        read(deserializer, protobuf(client, message("plant.Beat")()))
    value = flow(client)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    monkeypatch.delitem(sys.modules, "stream_tme_connectors.schema_registry.avro", raising=False)
    with pytest.raises(UserError, match=r"stream-tme\[avro\]"):
        read(deserializer, value)


def test_without_a_registry_the_reject_names_the_flag(client):
    (reject,) = Pipeline(Settings()).process([Record(flow(client))]).rejects
    assert "--schema-registry" in reject.reason


def test_a_right_that_karapace_hides_is_waited_for(karapace):
    registry, client, deserializer = karapace
    registry.register("pumps-north-value", {"schema": '"int"'})
    registry.register("coil", {"schema": json.dumps(record("Coil", heat="double"))})
    coil = confluent.SchemaReference("Coil", "coil", 1)
    value = avro(client, record("Pump", coil="Coil"), {"coil": {"heat": 1}}, [coil])
    key = avro(client, {"type": "string"}, "north", context=OF_KEY)
    for subject in ("pumps-key", "pumps-value", "coil"):
        registry.hidden = {subject}
        with pytest.raises(RegistryUnavailable, match=f"Read on the subject {subject}"):
            read(deserializer, value, key=key)
    registry.hidden = set()
    assert read(deserializer, value, key=key) == ([("north", "NaT", {"coil.heat": 1})], [])


def test_karapace_holds_up_nothing_for_a_stray_id_or_a_numeric_key(karapace):
    _, client, deserializer = karapace
    rows, rejects = read(deserializer, b"\0\0\0\0\x63rest", flow(client), key=(2**40).to_bytes(8))
    assert len(rows) == 1
    assert "has no schema 99" in rejects[0].reason


def test_protobuf_from_karapace(karapace, message):
    _, client, deserializer = karapace
    pump = message("plant.Site.Pump")
    full = pump(flow=2, heat=0, motor={"load": 0.5}, counts={"starts": -7}, state="ON")
    row = {"flow": 2, "heat": 0, "motor.load": 0.5, "counts.starts": -7, "state": 1}
    # A producer that registers the text does not count a map among the nested messages.
    values = [protobuf(client, x).replace(b"\4\2\2", b"\4\2\0", 1) for x in (full, pump())]
    assert readings(deserializer, *values) == [row, {"flow": 0, "state": 0}]


def test_an_id_is_looked_up_in_the_context_of_its_subject(registry, deserializer):
    for subject, schema in [
        ("fans-value", record("Fan", speed="int")),
        (":.plant:pumps-value", record("Pump", flow="int")),
        (":.site:pumps-key", "string"),
    ]:
        registry.register(subject, {"schema": json.dumps(schema)})["id"] = 1
    rows, _ = read(deserializer, b"\0\0\0\0\1\6", key=b"\0\0\0\0\1\2a")
    assert rows == [("a", "NaT", {"flow": 3})]


def test_an_account_may_lack_the_subject_that_is_named_after_the_topic(
    registry, client, deserializer
):
    value, fetch = flow(client), registry.fetch
    refusal = 403, {"error_code": 40301, "message": "User is denied operation Read"}
    registry.fetch = lambda path, query: refusal if "subject" in query else fetch(path, query)
    assert readings(deserializer, value) == [{"flow": 1.5}]


def fetched(value, key, headers):
    place = {"topic": "pumps", "partition": 0, "offset": 7, "timestamp": None}
    return unpack(SimpleNamespace(value=value, key=key, headers=headers, **place), 0)[1][0]


def test_schemas_that_are_named_in_headers(client, deserializer, message):
    def written(serialize, value):
        headers = [("trace", b"1")]
        key = of_keys("north", SerializationContext("pumps", MessageField.KEY, headers))
        data = serialize(value, SerializationContext("pumps", MessageField.VALUE, headers))
        return fetched(data, key, headers)

    of_keys = AvroSerializer(client, '"string"', conf=IN_HEADER)
    flows = AvroSerializer(client, json.dumps(record("Flow", flow="double")), conf=IN_HEADER)
    pump = message("plant.Site.Pump")
    records = [
        # The first begins like an ID, and the last has no bytes at all.
        written(flows, {"flow": 0}),
        written(JSONSerializer('{"type": "object"}', client, conf=IN_HEADER), {"flow": 1}),
        *(written(ProtobufSerializer(pump, client, IN_HEADER), pump(flow=x)) for x in (2, 0)),
    ]
    assert read(deserializer, *records) == (
        [("north", "NaT", {"flow": x}) for x in (0, 1)]
        + [("north", "NaT", {"flow": x, "state": 0}) for x in (2, 0)],
        [],
    )


def test_a_header_may_hold_an_id_or_be_damaged(client, deserializer):
    value = flow(client)
    names = [value[:5], b"\1" + bytes(16), b"\1short", b""]
    records = [fetched(value[5:], None, [("__value_schema_id", x)]) for x in names]
    rows, rejects = read(deserializer, *records)
    assert rows == [("default", "NaT", {"flow": 1.5})]
    assert "has no schema 00000000-0000" in rejects[0].reason
    assert ["header names no schema" in x.reason for x in rejects] == [False, True, True]


@pytest.mark.parametrize(
    ("key", "asked"),
    [((7).to_bytes(8), 0), (bytes(12), 0), ((1700000000123).to_bytes(8), 1), (bytes(range(16)), 1)],
)
def test_a_plain_key_is_not_looked_up_in_every_batch(key, asked, registry, client, deserializer):
    readings(deserializer, value := flow(client))
    registry.requests = 0
    keys = [deserializer.deserialize([Record(value, key, 0, "pumps:0:7")])[0].key for _ in "abc"]
    assert (keys, registry.requests) == ([key] * 3, asked)


@pytest.mark.parametrize(
    ("kind", "default", "data"),
    [
        ("double", None, bytes(8)),
        ("int", "0", b"\0"),
        (["null", "double"], "null", b"\0"),
        ({"type": "double", "connect.default": 0}, 0, bytes(8)),
        ({"type": "array", "items": "int"}, None, b"\0"),
        ({"type": "enum", "name": "State", "symbols": ["ON"], "default": "OFF"}, 0, b"\0"),
    ],
)
def test_a_default_of_the_wrong_type_is_no_obstacle(kind, default, data, registry, deserializer):
    motor, pump = record("Motor", default=kind), record("Pump", flow="int", motor="Motor")
    motor["fields"][0]["default"] = pump["fields"][1]["default"] = default
    registry.register("motor", {"schema": json.dumps(motor)})
    references = [{"name": "Motor", "subject": "motor", "version": 1}]
    registry.register("pumps-value", {"schema": json.dumps(pump), "references": references})
    assert readings(deserializer, b"\0\0\0\0\2\6" + data)[0]["flow"] == 3


@pytest.mark.parametrize(("name", "kind", "value"), LOGICAL)
def test_connects_logical_types_are_read_as_from_its_json(name, kind, value, client, deserializer):
    def row(each):
        return {"after": {"one": each, "some": [each, None]}}

    marks = {"connect.parameters": {"scale": "2"}}
    kind = kind | marks | {"connect.name": name}
    some = {"type": "array", "items": ["null", kind]}
    schema = record("Change", after=["null", record("Row", one=kind, some=some)])
    values = [avro(client, schema, row(value))]

    value = base64.b64encode(value).decode() if type(value) is bytes else value
    kind = marks | {"title": name}
    some = {
        "type": "array",
        "items": {"oneOf": [{"type": "null"}, kind | {"not": {"type": "null"}}]},
    }
    after = {"type": "object", "properties": {"one": kind, "some": some}}
    schema = {"type": "object", "properties": {"after": {"oneOf": [{"type": "null"}, after]}}}
    values.append(JSONSerializer(json.dumps(schema), client, conf=BY_TOPIC)(row(value), CONTEXT))

    expected = connect.payload(
        {"schema": {"name": name, "parameters": {"scale": "2"}}, "payload": value}
    )
    assert expected != value
    records = deserializer.deserialize(list(map(Record, values)))
    assert [json.loads(x.value) for x in records] == [row(expected)] * 2


def test_every_time_of_connects_json_is_tried_above():
    assert {name for name, _, _ in LOGICAL} > connect.TIMES.keys()


def test_debeziums_decimal_in_protobuf(client, deserializer, message):
    row = message("plant.Row")(rate={"scale": 1, "value": b"\x0f"})
    assert readings(deserializer, protobuf(client, row)) == [{"rate": 1.5}]
