"""`python -m tests.support.metric_tables` rewrites the manual's tables from the catalogue."""

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme_connectors.prometheus.catalogue import STREAM_METRICS, WORKER_METRICS


def metric_tables():
    titles = {"of a worker": WORKER_METRICS, "of a stream, with the label `stream`": STREAM_METRICS}
    return "\n\n".join(
        markdown_table([title, "meaning"], map(_row, metrics)) for title, metrics in titles.items()
    )


def _row(metric):
    """The page says once that counters end in `_total`."""
    assert (metric.kind == "counter") == metric.name.endswith("_total")
    labels = f"{{{','.join(metric.labels)}}}" if metric.labels else ""
    kind = " A histogram." if metric.kind == "histogram" else ""
    return f"`{metric.name}{labels}`", metric.help + kind


if __name__ == "__main__":
    rewrite_block("reference/monitoring.md", "metrics", metric_tables())
