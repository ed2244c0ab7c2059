"""Grafana's built-in panels as plain JSON, in one style."""

import re

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, SKY, ORANGE, VERMILLION = "#0072B2", "#56B4E9", "#E69F00", "#D55E00"
_NO_DATA = "#6B7684"
_SERIES_COLOURS = [SKY, ORANGE, "#009E73", "#CC79A7"]
_DASHED = {"custom.lineStyle": {"fill": "dash", "dash": [10, 10]}}
_LAST_VALUE = {"calcs": ["lastNotNull"], "fields": "", "values": False}


def stat(title, description, query, unit="short", *, steps=(), words=None, zero=BLUE):
    """One number on a colour, which changes from that of `zero` at each (value, colour)."""
    defaults = {"unit": unit, "noValue": "No data", **_coloured(_NO_DATA, [(0, zero), *steps])}
    if words:
        texts = {str(value): {"text": text} for value, text in words.items()}
        defaults["mappings"] = [{"type": "value", "options": texts}]
    options = {"colorMode": "background", "graphMode": "none", "reduceOptions": _LAST_VALUE}
    return _panel("stat", title, description, [_target(query, instant=True)], defaults, options)


def graph(title, description, queries, unit="short", *, log=False, stacked=False, stepped=False):
    """`queries` go by their legends. One named Threshold is dashed."""
    custom = {
        "lineWidth": 2,
        "showPoints": "auto",
        "lineInterpolation": "stepAfter" if stepped else "linear",
        "fillOpacity": 30 if stacked or stepped else 0,
        "stacking": {"mode": "normal" if stacked else "none"},
        "scaleDistribution": {"type": "log", "log": 10} if log else {"type": "linear"},
    }
    defaults = {"unit": unit, "custom": custom, "color": {"mode": "palette-classic"}}
    options = {
        "legend": {"displayMode": "list", "placement": "bottom", "showLegend": True, "calcs": []},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    targets = [_target(query, legend) for legend, query in queries.items()]
    panel = _panel("timeseries", title, description, targets, defaults, options)
    for legend, colour in zip(queries, _SERIES_COLOURS, strict=False):
        if "{{" not in legend:
            style = _fixed(colour) | (_DASHED if legend == "Threshold" else {})
            panel["fieldConfig"]["overrides"].append(override(legend, style))
    return panel


def banded(title, description, actual, expected, low, high):
    """A reading over what was expected of it, and its normal band."""
    queries = {"Actual": actual, "Expected": expected, "Low": low, "High": high}
    panel = graph(title, description, queries, "none")
    edge = {"custom.lineWidth": 0, "custom.showPoints": "never", **_fixed(SKY)}
    panel["fieldConfig"]["overrides"] = [
        override("Actual", _fixed(VERMILLION)),
        override("Expected", _fixed(BLUE) | _DASHED),
        override("Low", edge),
        override("High", edge | {"custom.fillBelowTo": "Low", "custom.fillOpacity": 20}),
    ]
    return panel


def table(title, description, queries, *, sort, empty, overrides=()):
    """A row for each set of labels, and a column for each of `queries`, which go by heading."""
    targets = [_target(query, instant=True) | {"format": "table"} for query in queries.values()]
    defaults = {"unit": "none", "noValue": empty}
    options = {"showHeader": True, "sortBy": [{"displayName": sort, "desc": True}]}
    panel = _panel("table", title, description, targets, defaults, options)
    fields = [f"Value #{target['refId']}" for target in targets] if targets[1:] else ["Value"]
    renamed = dict(zip(fields, queries, strict=True))
    panel["transformations"] = [
        {"id": "merge", "options": {}},
        {"id": "organize", "options": {"excludeByName": {"Time": True}, "renameByName": renamed}},
    ]
    panel["fieldConfig"]["overrides"] += overrides
    return panel


def matrix(title, description, query):
    """Correlations with the labels `a` and `b`, as a grid of coloured cells."""
    steps = [(-0.6, ORANGE), (-0.2, "transparent"), (0.2, SKY), (0.6, BLUE)]
    cells = {"cellOptions": {"type": "color-background", "mode": "basic"}, "minWidth": 60}
    defaults = {"unit": "none", "decimals": 2, "custom": cells, **_coloured(VERMILLION, steps)}
    blank = {"match": "null", "result": {"text": " ", "color": "transparent"}}
    defaults["mappings"] = [{"type": "special", "options": blank}]
    target = _target(query, instant=True) | {"format": "table"}
    panel = _panel("table", title, description, [target], defaults, {"showHeader": True})
    grid = {"rowField": "a", "columnField": "b", "valueField": "Value", "emptyValue": "null"}
    panel["transformations"] = [{"id": "groupingToMatrix", "options": grid}]
    names = {"custom.cellOptions": {"type": "auto"}, "custom.width": 160}
    panel["fieldConfig"]["overrides"].append(override("a\\b", names))
    return panel


def override(field, properties):
    return {
        "matcher": {"id": "byName", "options": field},
        "properties": [{"id": name, "value": value} for name, value in properties.items()],
    }


def variable(name, series, *, many):
    query = f"label_values({_quoted(series)}, {name})"
    chosen = {"current": {"text": "All", "value": "$__all"}, "allValue": ".*"} if many else {}
    return {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": SOURCE,
        "query": query,
        "refresh": 2,
        "sort": 1,
        "multi": many,
        "includeAll": many,
        **chosen,
    }


def worst_incident(where, by=""):
    """0 with no incident open, 1 with only warnings, and 2 with a critical one."""
    critical = f'max by ({by}) (stream_tme_open_incidents{{{where}, severity="critical"}})'
    return f"2 * sgn({critical} > 0) or max by ({by}) (stream_tme_incident_open{{{where}}})"


def incidents(streams):
    """An annotation over each incident. The counter marks those that fall between two scrapes."""
    selector = f'{{job="$job", {streams}}}'
    is_open = f"max by (stream) (stream_tme_incident_open{selector})"
    opened = (
        f"max by (stream) (increase(stream_tme_stream_incidents_total{selector}[$__rate_interval]))"
    )
    return {
        "name": "Incidents",
        "datasource": SOURCE,
        "enable": True,
        "iconColor": VERMILLION,
        "expr": _quoted(f"{is_open} > 0 or sgn({opened}) > 0"),
        "step": "15s",
        "titleFormat": "Incident in {{stream}}",
        "tagKeys": "stream",
    }


def dashboard(name, description, variables, rows, annotation):
    """Each of `rows` is a height, then the panels that share its width."""
    panels, top = [], 0
    for height, *row in rows:
        for place, panel in enumerate(row):
            left, right = (24 * edge // len(row) for edge in (place, place + 1))
            position = {"x": left, "y": top, "w": right - left, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": position, **panel})
        top += height
    source = {"type": "datasource", "name": "datasource", "label": "Data source"}
    siblings = {"type": "dashboards", "title": "stream-tme", "tags": ["stream-tme"]}
    siblings |= {"icon": "dashboard", "tooltip": "", "keepTime": True, "includeVars": False}
    return {
        "uid": f"stream-tme-{name}",
        "title": f"stream-tme: {name}",
        "description": description,
        "tags": ["stream-tme"],
        "schemaVersion": 41,
        "graphTooltip": 1,
        "refresh": "10s",
        "time": {"from": "now-15m", "to": "now"},
        "links": [siblings | {"asDropdown": False, "targetBlank": False}],
        "annotations": {"list": [annotation]},
        "templating": {"list": [source | {"query": "prometheus"}, *variables]},
        "panels": panels,
    }


def _fixed(colour):
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def _coloured(base, steps):
    levels = [{"value": value, "color": colour} for value, colour in [(None, base), *steps]]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": levels}}


def _quoted(query):
    """With each variable in backticks, between which PromQL has no escapes.

    Grafana's own escaping leaves a double quote as it is, and spoils a single one.
    """
    query = re.sub(r'=~"\$(\w+)"', r"=~`${\1:regex}`", query)
    return re.sub(r'="\$(\w+)"', r"=`${\1:raw}`", query)


def _target(query, legend="", *, instant=False):
    expr = _quoted(query)
    return {"expr": expr, "legendFormat": legend, "instant": instant, "range": not instant}


def _panel(kind, title, description, targets, defaults, options):
    for letter, target in zip("ABCDEF", targets, strict=False):
        target |= {"refId": letter, "datasource": SOURCE}
    return {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "options": options,
    }
