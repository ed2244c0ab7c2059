# No rule names a job, so they work however the workers are scraped.
groups:
  - name: stream-tme-service
    rules:
      - alert: StreamTmeWorkerDown
        # A target that was a worker within a day and is down, or else no worker at all.
        expr: |
          (up == 0 and on (job, instance) last_over_time(stream_tme_worker_info[1d]))
          or on () absent(stream_tme_worker_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ with $labels.instance }}Worker {{ . }} is down{{ else }}No worker is up{{ end }}'
          runbook: docs/how-to/alerts.md#streamtmeworkerdown

      - alert: StreamTmeWorkerNotReady
        expr: stream_tme_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} runs, but is not consuming
          runbook: docs/how-to/alerts.md#streamtmeworkernotready

      - alert: StreamTmeStalled
        expr: stream_tme_stalled_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: Input waits for worker {{ $labels.instance }}, which commits none of it
          runbook: docs/how-to/alerts.md#streamtmestalled

      - alert: StreamTmeSourceDown
        expr: stream_tme_source_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} cannot read {{ $labels.source }}
          runbook: docs/how-to/alerts.md#streamtmesourcedown

      # A stream is not silent in a pause that it has shown before, such as a night or a weekend.
      - alert: StreamTmeInputStopped
        expr: |
          sum by (job) (stream_tme_silent_streams) > 0
          and sum by (job) (stream_tme_silent_streams)
            >= sum by (job) (stream_tme_streams{state!="warming"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The input of {{ $labels.job }} has stopped, and every stream is silent
          runbook: docs/how-to/alerts.md#streamtmeinputstopped

      - alert: StreamTmeNotificationsFailing
        expr: stream_tme_notification_delay_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} cannot notify {{ $labels.receiver }}
          runbook: docs/how-to/alerts.md#streamtmenotificationsfailing

      - alert: StreamTmeLagGrowing
        expr: |
          sum by (job, topic) (stream_tme_consumer_lag_records) > 1000
          and
          sum by (job, topic) (stream_tme_consumer_lag_records)
            > sum by (job, topic) (stream_tme_consumer_lag_records offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanize }} records wait in {{ $labels.topic }}, and more keep coming'
          runbook: docs/how-to/alerts.md#streamtmelaggrowing

      - alert: StreamTmeRejects
        expr: |
          sum by (job) (rate(stream_tme_records_total{outcome="rejected"}[5m]))
            / sum by (job) (rate(stream_tme_records_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the records of {{ $labels.job }} are rejected'
          runbook: docs/how-to/alerts.md#streamtmerejects

      - alert: StreamTmeMemoryFull
        expr: stream_tme_memory_counted_bytes / stream_tme_memory_limit_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The streams of worker {{ $labels.instance }} need {{ $value | humanizePercentage }} of its --max-memory
          runbook: docs/how-to/alerts.md#streamtmememoryfull

      - alert: StreamTmeTopicAtRisk
        expr: max by (job, topic) (stream_tme_topic_at_risk) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The topic {{ $labels.topic }} could lose records when a broker fails
          runbook: docs/how-to/alerts.md#streamtmetopicatrisk

  - name: stream-tme-streams
    rules:
      # `max by` lets an alert follow its stream from one worker to another.
      - alert: StreamTmeStreamSilent
        expr: max by (job, stream) (stream_tme_stream_silent) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.stream }} has gone silent'
          runbook: docs/how-to/alerts.md#streamtmestreamsilent

      # A machine that is off or silent gives nothing to fit.
      - alert: StreamTmeNotConverging
        expr: |
          max by (job, stream) (stream_tme_last_fit_converged) == 0
          unless on (job, stream) (stream_tme_stream_off == 1 or stream_tme_stream_silent == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The fits of {{ $labels.stream }} do not converge
          runbook: docs/how-to/alerts.md#streamtmenotconverging

      - alert: StreamTmeModelStale
        expr: |
          max by (job, stream) (stream_tme_model_age_rows > stream_tme_stream_model_age_limit_rows)
          unless on (job, stream) (stream_tme_stream_off == 1 or stream_tme_stream_silent == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The model of {{ $labels.stream }} is {{ $value | humanize }} rows old
          runbook: docs/how-to/alerts.md#streamtmemodelstale

      # One alert for each leading variable, or a sensor that stays broken would hide the next.
      - alert: StreamTmeIncidentOpen
        expr: |
          max by (job, stream, variable) (stream_tme_incident_peak_score)
          or on (job, stream) max by (job, stream) (stream_tme_incident_open) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'An incident is open in {{ $labels.stream }}{{ with $labels.variable }}: {{ . }}{{ end }}'
          description: &reading >-
            {{ $of := printf "{job=%q, stream=%q, variable=%q}" $labels.job $labels.stream $labels.variable -}}
            {{ with query (print "stream_tme_incident_actual" $of) -}}
            It reads {{ . | first | value | printf "%.6g" -}}
            {{ with query (print "stream_tme_incident_expected" $of) -}}
            , expected {{ . | first | value | printf "%.6g" }}{{ end }}.
            {{- else }}The live page has its readings.{{ end }}
          runbook: docs/how-to/alerts.md#streamtmeincidentopen

      - alert: StreamTmeIncidentCritical
        expr: max by (job, stream, variable) (stream_tme_incident_peak_score{severity="critical"})
        labels: {severity: critical}
        annotations:
          summary: 'A critical incident is open in {{ $labels.stream }}{{ with $labels.variable }}: {{ . }}{{ end }}'
          description: *reading
          runbook: docs/how-to/alerts.md#streamtmeincidentcritical

      - alert: StreamTmeStructureShift
        expr: sum by (job, stream) (increase(stream_tme_stream_structure_changes_total[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: The variables of {{ $labels.stream }} move together in a new way
          runbook: docs/how-to/alerts.md#streamtmestructureshift
