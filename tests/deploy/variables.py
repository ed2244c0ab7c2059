"""What Grafana 11 puts in the place of a variable, in a query for Prometheus."""

import re

_USE = re.compile(r"\$([a-z_]+)|\$\{([a-z_]+):(\w+)\}")
_FORMATS = {
    None: lambda text: text.replace("\\", r"\\").replace("'", r"\\'"),
    "raw": str,
    "regex": lambda text: re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", text),
}


def filled(query, values):
    return _USE.sub(lambda use: _FORMATS[use[3]](values[use[1] or use[2]]), query)
