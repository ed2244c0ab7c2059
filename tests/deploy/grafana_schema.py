"""Checks JSON against Grafana's schema, in the form of its Foundation SDK's typed models."""

import enum
import json
import typing
from importlib import import_module

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard, prometheus

# The data source's own fields, which the schema leaves open.
_PROMETHEUS_ANNOTATION = {"step", "tagKeys", "titleFormat"}


def check_dashboard(document):
    _check_as(dashboard.Dashboard, document | {"panels": [], "annotations": {"list": []}})
    for annotation in document["annotations"]["list"]:
        common = annotation.keys() - _PROMETHEUS_ANNOTATION
        _check_as(dashboard.AnnotationQuery, {key: annotation[key] for key in common})
    for panel in document["panels"]:
        # Only built-in panels have a module.
        plugin = import_module(f"grafana_foundation_sdk.models.{panel['type']}")
        frame = {key: panel[key] for key in panel.keys() - {"targets", "options"}}
        _check_as(dashboard.Panel, frame)
        _check_as(plugin.Options, panel["options"])
        if custom := panel["fieldConfig"]["defaults"].get("custom"):
            _check_as(plugin.FieldConfig, custom)
        for target in panel["targets"]:
            _check_as(prometheus.Dataquery, target)


def _check_as(model, document):
    loaded = model.from_json(document)
    assert _has_type(loaded, model)
    _check_kept(document, json.loads(JSONEncoder().encode(loaded)), model.__name__)


def _check_kept(given, kept, path):
    """A model drops the keys that it does not know, and those that are null."""
    if isinstance(given, dict):
        for key, value in given.items():
            assert value is None or key in kept, f"{path}.{key} is not in the schema"
            _check_kept(value, kept.get(key), f"{path}.{key}")
    elif isinstance(given, list):
        for one, other in zip(given, kept, strict=True):
            _check_kept(one, other, f"{path}[]")
    else:
        assert given == kept, path


def _has_type(value, hint):
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Union:
        return any(_has_type(value, each) for each in arguments)
    if origin is typing.Literal:
        return value in arguments
    if origin in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, origin) and all(_has_type(each, arguments[-1]) for each in items)
    if issubclass(hint, enum.Enum):
        return value in [member.value for member in hint]
    if isinstance(value, dict) and hasattr(hint, "from_json"):
        # The models leave the items of their lists as they came.
        _check_as(hint, value)
        return True
    if not isinstance(value, int | float if hint is float else hint):
        return False
    for name, wanted in typing.get_type_hints(hint).items():
        found = getattr(value, name)
        assert _has_type(found, wanted), f"{hint.__name__}.{name} cannot be {found!r}"
    return True
