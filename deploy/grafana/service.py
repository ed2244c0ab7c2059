"""The dashboard of the service: is it healthy, and which stream needs a look."""

from deploy.grafana import panels
from deploy.grafana.panels import BLUE, ORANGE, VERMILLION, graph, override, stat, table

JOB = 'job="$job"'
STREAMS = f'{JOB}, stream=~"$stream"'


def rate(metric, by="", where=JOB):
    return f"sum by ({by}) (rate(stream_tme_{metric}{{{where}}}[$__rate_interval]))"


def each_stream(metric):
    return f"max by (stream) (stream_tme_{metric}{{{STREAMS}}})"


def in_state(state):
    return f'sum(stream_tme_streams{{{JOB}, state="{state}"}})'


def fit_time(quantile):
    return f"histogram_quantile({quantile}, {rate('fit_duration_seconds_bucket', 'le')})"


def mean_steps(start):
    where = f'{JOB}, start="{start}"'
    steps, fits = (f"sum(stream_tme_fit_iterations_{part}{{{where}}})" for part in ("sum", "count"))
    return f"{steps} / {fits}"


REJECTED = rate("records_total", where=f'{JOB}, outcome="rejected"')
GLANCE = [
    stat(
        "Workers ready",
        "Workers that are consuming.",
        f"sum(stream_tme_ready{{{JOB}}}) or vector(0)",
        zero=VERMILLION,
        steps=[(1, BLUE)],
        words={0: "None"},
    ),
    stat(
        "Streams in incident",
        "Streams with an open incident. The table below names them.",
        in_state("incident"),
        steps=[(1, VERMILLION)],
        words={0: "None"},
    ),
    stat(
        "Streams not converging",
        "Streams whose last fit failed or ran out of steps, apart from those in an incident.",
        in_state("unconverged"),
        steps=[(1, VERMILLION)],
        words={0: "None"},
    ),
    stat(
        "Silent streams",
        "Streams whose rows have stopped for unusually long.",
        f"sum(stream_tme_silent_streams{{{JOB}}})",
        steps=[(1, VERMILLION)],
        words={0: "None"},
    ),
    stat("Rows", "Rows judged by all workers.", rate("rows_total"), "rowsps"),
    stat(
        "Lag",
        "Records that wait in Kafka.",
        f"sum(stream_tme_consumer_lag_records{{{JOB}}})",
        steps=[(1000, ORANGE)],
    ),
    stat(
        "Stalled",
        "The longest that input has waited with none of it committed. The worker's log says why.",
        f"max(stream_tme_stalled_seconds{{{JOB}}})",
        "s",
        steps=[(15, ORANGE), (120, VERMILLION)],
    ),
    stat(
        "Rejected",
        "The share of records that go to the rejects topic.",
        f"{REJECTED} / ({rate('records_total')} > 0) or {REJECTED}",
        "percentunit",
        steps=[(0.01, ORANGE)],
    ),
]

_LINK = (
    "/d/stream-tme-stream?var-stream=${__data.fields.stream:percentencode}"
    "&${datasource:queryparam}&${job:queryparam}&${__url_time_range}"
)


def _flag(heading, colours):
    """`colours` go by the words for 0, 1 and so on."""
    texts = {
        str(value): {"text": text, "color": colour or "transparent"}
        for value, (text, colour) in enumerate(colours.items())
    }
    return override(
        heading,
        {
            "mappings": [{"type": "value", "options": texts}],
            "color": {"mode": "fixed", "fixedColor": "transparent"},
            "custom.cellOptions": {"type": "color-background", "mode": "basic"},
        },
    )


WHERE = [
    table(
        "Streams",
        "Critical incidents first, then warnings. A name leads to the stream's own dashboard.",
        {
            "Incident": panels.worst_incident(STREAMS, "stream"),
            "Converged": each_stream("last_fit_converged"),
            "Peak score": each_stream("score_peak"),
            "Last row": f"time() - {each_stream('last_row_timestamp_seconds')}",
        },
        sort="Incident",
        empty="-",
        overrides=[
            override("stream", {"links": [{"title": "Open this stream", "url": _LINK}]}),
            _flag("Incident", {"none": None, "warning": ORANGE, "CRITICAL": VERMILLION}),
            _flag("Converged", {"NO": VERMILLION, "yes": None}),
            override("Peak score", {"decimals": 1}),
            override("Last row", {"unit": "s", "decimals": 0}),
        ],
    ),
    graph(
        "Peak score over threshold",
        "Above 1, a stream has outliers. The ten highest are shown.",
        {"{{stream}}": f"topk(10, {each_stream('score_peak')} / {each_stream('score_threshold')})"},
        log=True,
    ),
]

CONVERGENCE = [
    graph(
        "Steps in the last fit",
        "A climb means that the window is changing fast, or is close to having no solution.",
        {"{{stream}}": f"topk(10, {each_stream('last_fit_iterations')})"},
    ),
    graph(
        "Residual of the last fit",
        "How far the fit ended from its fixed point.",
        {"{{stream}}": f"topk(10, {each_stream('last_fit_residual')})"},
        "sci",
        log=True,
    ),
    graph(
        "Convergence ratio",
        "What a step multiplies the residual by. Near 1 is slow.",
        {"{{stream}}": f"topk(10, {each_stream('last_fit_convergence_ratio')})"},
    ),
]

FITS = [
    graph(
        "Fits",
        "A stream's first fit is cold, and nearly all others should be warm.",
        {
            "Warm": rate("fits_total", where=f'{JOB}, start="warm"'),
            "Cold": rate("fits_total", where=f'{JOB}, start="cold"'),
            "Not converged": rate("unconverged_fits_total"),
        },
        "ops",
    ),
    graph(
        "Steps, warm against cold",
        "Mean steps in a fit since the workers started. The gap is what warm starts save.",
        {"Warm": mean_steps("warm"), "Cold": mean_steps("cold")},
    ),
    graph(
        "Fit time",
        "A worker judges no rows while it fits.",
        {"Median": fit_time(0.5), "99th percentile": fit_time(0.99)},
        "s",
    ),
]

TRAFFIC = [
    graph(
        "Lag",
        "Records that wait in each partition.",
        {
            "{{topic}} {{partition}}": "max by (topic, partition) "
            f"(stream_tme_consumer_lag_records{{{JOB}}})"
        },
    ),
    graph(
        "Rows",
        "Rows by the status of their verdict.",
        {"{{status}}": rate("rows_total", "status")},
        "rowsps",
        stacked=True,
    ),
    graph(
        "Rejects and failed deliveries",
        "Rejected records by cause. The rejects topic has each with its reason.",
        {
            "{{cause}}": rate("rejects_total", "cause"),
            "Failed deliveries": rate("publish_failures_total"),
        },
        "ops",
    ),
]

RESOURCES = [
    graph(
        "Processor",
        "A worker near 100% of a core is at its limit: add workers.",
        {"{{instance}}": f"rate(process_cpu_seconds_total{{{JOB}}}[$__rate_interval])"},
        "percentunit",
    ),
    graph(
        "Memory",
        "What each worker uses, and what its streams will need once full-grown. New streams are"
        " rejected when that reaches the limit.",
        {
            "{{instance}} uses": f"process_resident_memory_bytes{{{JOB}}}",
            "{{instance}} will need": f"stream_tme_memory_counted_bytes{{{JOB}}}",
            "Limit": f"min(stream_tme_memory_limit_bytes{{{JOB}}})",
        },
        "bytes",
    ),
]

DASHBOARD = panels.dashboard(
    "service",
    "Whether the workers and the estimator are healthy, and which stream needs a look.",
    [
        panels.variable("job", "stream_tme_worker_info", many=False),
        panels.variable("stream", f"stream_tme_incident_open{{{JOB}}}", many=True),
    ],
    [(4, *GLANCE), (8, *WHERE), (7, *CONVERGENCE), (7, *FITS), (7, *TRAFFIC), (6, *RESOURCES)],
    panels.incidents('stream=~"$stream"'),
)
