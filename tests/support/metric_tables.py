"""`python -m tests.support.metric_tables` rewrites the manual's tables from the catalogue."""

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme_connectors.prometheus.catalogue import STREAM_METRICS, WORKER_METRICS


def metric_tables():
    def table(title, metrics):
        rows = [(f"`{m.name}`", m.kind, ", ".join(m.labels), m.help) for m in metrics]
        return markdown_table([title, "type", "labels", "meaning"], rows)

    return f"{table('of a worker', WORKER_METRICS)}\n\n{table('of a `stream`', STREAM_METRICS)}"


if __name__ == "__main__":
    rewrite_block("reference/monitoring.md", "metrics", metric_tables())
