# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one of two workers stops answering; another job's target is not ours
    interval: 1m
    input_series:
      - series: up{job="j", instance="a:9464"}
        values: 1x4 0x120
      - series: stream_tme_worker_info{job="j", instance="a:9464"}
        values: 1x4 stale
      - series: up{job="j", instance="b:9464"}
        values: 1x125
      - series: stream_tme_worker_info{job="j", instance="b:9464"}
        values: 1x125
      - series: up{job="other", instance="c:80"}
        values: 0x125
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamTmeWorkerDown, exp_alerts: []}
      - eval_time: 2h
        alertname: StreamTmeWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: "a:9464"}
            exp_annotations:
              summary: Worker a:9464 is down
              runbook: docs/how-to/alerts.md#streamtmeworkerdown

  - name: a failover passes unnoticed, and blocked output does not
    interval: 1m
    input_series:
      - series: stream_tme_stalled_seconds{job="j", instance="a:9464"}
        values: 0 15 0 30+60x5
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamTmeStalled, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamTmeStalled
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: "a:9464"}
            exp_annotations:
              summary: Input waits for worker a:9464, which commits none of it
              runbook: docs/how-to/alerts.md#streamtmestalled

  - name: the last worker leaves service discovery
    interval: 1m
    input_series:
      - series: up{job="j", instance="a:9464"}
        values: 1x4 stale
      - series: stream_tme_worker_info{job="j", instance="a:9464"}
        values: 1x4 stale
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamTmeWorkerDown, exp_alerts: []}
      - eval_time: 8m
        alertname: StreamTmeWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is up
              runbook: docs/how-to/alerts.md#streamtmeworkerdown

  - name: the only worker is down, which is one alert and not two
    interval: 1m
    input_series:
      - series: up{job="j", instance="a:9464"}
        values: 1x4 0x10
      - series: stream_tme_worker_info{job="j", instance="a:9464"}
        values: 1x4 stale
    alert_rule_test:
      - eval_time: 8m
        alertname: StreamTmeWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: "a:9464"}
            exp_annotations:
              summary: Worker a:9464 is down
              runbook: docs/how-to/alerts.md#streamtmeworkerdown

  - name: a rebalance passes, and a lost broker does not
    interval: 1m
    input_series:
      - series: stream_tme_ready{job="j", instance="a:9464"}
        values: 1 0 0 1 1 0x10
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamTmeWorkerNotReady, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamTmeWorkerNotReady
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: "a:9464"}
            exp_annotations:
              summary: Worker a:9464 runs, but is not consuming
              runbook: docs/how-to/alerts.md#streamtmeworkernotready

  - name: only a large lag that grows counts
    interval: 1m
    input_series:
      - series: stream_tme_consumer_lag_records{job="j", instance="a:9464", topic="growing", partition="0"}
        values: 0+400x20
      - series: stream_tme_consumer_lag_records{job="j", instance="b:9464", topic="growing", partition="1"}
        values: 0+100x20
      - series: stream_tme_consumer_lag_records{job="j", instance="a:9464", topic="draining", partition="0"}
        values: 90000-1000x20
      - series: stream_tme_consumer_lag_records{job="j", instance="a:9464", topic="small", partition="0"}
        values: 0+10x20
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamTmeLagGrowing, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamTmeLagGrowing
        exp_alerts:
          - exp_labels: {severity: warning, job: j, topic: growing}
            exp_annotations:
              summary: 10k records wait in growing, and more keep coming
              runbook: docs/how-to/alerts.md#streamtmelaggrowing

  - name: one reject in a thousand passes, and one in twenty does not
    interval: 1m
    input_series:
      - series: stream_tme_records_total{job="j", instance="a:9464", outcome="used"}
        values: 0+950x40
      - series: stream_tme_records_total{job="j", instance="a:9464", outcome="rejected"}
        values: 0+1x19 50+50x20
    alert_rule_test:
      - {eval_time: 19m, alertname: StreamTmeRejects, exp_alerts: []}
      - eval_time: 35m
        alertname: StreamTmeRejects
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: 5% of the records of j are rejected
              runbook: docs/how-to/alerts.md#streamtmerejects

  - name: a worker with room passes, and one that has taken over too much does not
    interval: 1m
    input_series:
      - series: stream_tme_memory_counted_bytes{job="j", instance="a:9464"}
        values: 60x9 120x10
      - series: stream_tme_memory_limit_bytes{job="j", instance="a:9464"}
        values: 100x20
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamTmeMemoryFull, exp_alerts: []}
      - eval_time: 16m
        alertname: StreamTmeMemoryFull
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: "a:9464"}
            exp_annotations:
              summary: The streams of worker a:9464 need 120% of its --max-memory
              runbook: docs/how-to/alerts.md#streamtmememoryfull

  - name: a topic at risk is one alert, however many workers see it
    interval: 1m
    input_series:
      - series: stream_tme_topic_at_risk{job="j", instance="a:9464", topic="in.verdicts"}
        values: 1x5
      - series: stream_tme_topic_at_risk{job="j", instance="b:9464", topic="in.verdicts"}
        values: 1x5
      - series: stream_tme_topic_at_risk{job="j", instance="a:9464", topic="in.state"}
        values: 0x5
    alert_rule_test:
      - {eval_time: 0m, alertname: StreamTmeTopicAtRisk, exp_alerts: []}
      - eval_time: 3m
        alertname: StreamTmeTopicAtRisk
        exp_alerts:
          - exp_labels: {severity: warning, job: j, topic: in.verdicts}
            exp_annotations:
              summary: The topic in.verdicts could lose records when a broker fails
              runbook: docs/how-to/alerts.md#streamtmetopicatrisk

  - name: one bad fit passes, and a run of them does not
    interval: 1m
    input_series:
      - series: stream_tme_last_fit_converged{job="j", instance="a:9464", stream="blip"}
        values: 1x8 0 0 1
      - series: stream_tme_last_fit_converged{job="j", instance="a:9464", stream="pump"}
        values: 1 1 0x10
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamTmeNotConverging, exp_alerts: []}
      - eval_time: 10m
        alertname: StreamTmeNotConverging
        exp_alerts:
          - exp_labels: {severity: warning, job: j, stream: pump}
            exp_annotations:
              summary: The fits of pump do not converge
              runbook: docs/how-to/alerts.md#streamtmenotconverging

  - name: a model outlives its limit; a frozen one has none
    interval: 1m
    input_series:
      - series: stream_tme_stream_model_age_limit_rows{job="j", instance="a:9464", stream="pump"}
        values: 2500x20
      - series: stream_tme_stream_model_age_limit_rows{job="j", instance="a:9464", stream="fresh"}
        values: 2500x20
      - series: stream_tme_stream_model_age_limit_rows{job="j", instance="a:9464", stream="long"}
        values: 25000x20
      - series: stream_tme_model_age_rows{job="j", instance="a:9464", stream="long"}
        values: 4000x20
      - series: stream_tme_model_age_rows{job="j", instance="a:9464", stream="pump"}
        values: 0+500x20
      - series: stream_tme_model_age_rows{job="j", instance="a:9464", stream="fresh"}
        values: 40x20
      - series: stream_tme_model_age_rows{job="j", instance="a:9464", stream="frozen"}
        values: 9000+500x20
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamTmeModelStale, exp_alerts: []}
      - eval_time: 12m
        alertname: StreamTmeModelStale
        exp_alerts:
          - exp_labels: {severity: warning, job: j, stream: pump}
            exp_annotations:
              summary: The model of pump is 6k rows old
              runbook: docs/how-to/alerts.md#streamtmemodelstale

  - name: an incident keeps firing when its stream moves, and ends when it closes
    interval: 1m
    input_series:
      - series: stream_tme_incident_open{job="j", instance="a:9464", stream="pump"}
        values: 0 1 1 1 stale
      - series: stream_tme_incident_open{job="j", instance="b:9464", stream="pump"}
        values: _x4 1 1 0
    alert_rule_test:
      - {eval_time: 1m, alertname: StreamTmeIncidentOpen, exp_alerts: []}
      - eval_time: 4m
        alertname: StreamTmeIncidentOpen
        exp_alerts:
          - exp_labels: {severity: warning, job: j, stream: pump}
            exp_annotations:
              summary: An incident is open in pump
              description: The live page has its readings.
              runbook: docs/how-to/alerts.md#streamtmeincidentopen
      - {eval_time: 6m, alertname: StreamTmeIncidentOpen, exp_alerts: []}

  - name: a warning is not critical until it escalates, and a second fault is a second alert
    interval: 1m
    input_series:
      - series: stream_tme_incident_peak_score{job="j", instance="a:9464", stream="pump", severity="warning", variable="heat"}
        values: 5 5 5 stale
      - series: stream_tme_incident_peak_score{job="j", instance="a:9464", stream="pump", severity="critical", variable="heat"}
        values: _x3 40 40 stale
      - series: stream_tme_incident_peak_score{job="j", instance="a:9464", stream="pump", severity="critical", variable="flow"}
        values: _x4 60 stale
      - series: stream_tme_incident_actual{job="j", instance="a:9464", stream="pump", variable="flow"}
        values: _x4 7.25 stale
      - series: stream_tme_incident_expected{job="j", instance="a:9464", stream="pump", variable="flow"}
        values: _x4 4.5 stale
    alert_rule_test:
      - eval_time: 2m
        alertname: StreamTmeIncidentOpen
        exp_alerts:
          - exp_labels: {severity: warning, job: j, stream: pump, variable: heat}
            exp_annotations:
              summary: 'An incident is open in pump: heat'
              description: The live page has its readings.
              runbook: docs/how-to/alerts.md#streamtmeincidentopen
      - {eval_time: 2m, alertname: StreamTmeIncidentCritical, exp_alerts: []}
      - eval_time: 4m
        alertname: StreamTmeIncidentCritical
        exp_alerts:
          - exp_labels: {severity: critical, job: j, stream: pump, variable: heat}
            exp_annotations:
              summary: 'A critical incident is open in pump: heat'
              description: The live page has its readings.
              runbook: docs/how-to/alerts.md#streamtmeincidentcritical
          - exp_labels: {severity: critical, job: j, stream: pump, variable: flow}
            exp_annotations:
              summary: 'A critical incident is open in pump: flow'
              description: It reads 7.25, expected 4.5.
              runbook: docs/how-to/alerts.md#streamtmeincidentcritical
      - {eval_time: 5m, alertname: StreamTmeIncidentCritical, exp_alerts: []}

  - name: a change of structure is told for a quarter of an hour
    interval: 1m
    input_series:
      - series: stream_tme_stream_structure_changes_total{job="j", instance="a:9464", stream="pump"}
        values: 3x9 4x30
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamTmeStructureShift, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamTmeStructureShift
        exp_alerts:
          - exp_labels: {severity: info, job: j, stream: pump}
            exp_annotations:
              summary: The variables of pump move together in a new way
              runbook: docs/how-to/alerts.md#streamtmestructureshift
      - {eval_time: 30m, alertname: StreamTmeStructureShift, exp_alerts: []}

  - name: a machine that is off or silent is neither stale nor unconverged, and silence is told
    interval: 1m
    input_series:
      - series: stream_tme_model_age_rows{job="j", instance="a:9464", stream="pump"}
        values: 9000x30
      - series: stream_tme_stream_model_age_limit_rows{job="j", instance="a:9464", stream="pump"}
        values: 2500x30
      - series: stream_tme_last_fit_converged{job="j", instance="a:9464", stream="pump"}
        values: 0x30
      - series: stream_tme_stream_off{job="j", instance="a:9464", stream="pump"}
        values: 1x10 0x20
      - series: stream_tme_stream_silent{job="j", instance="a:9464", stream="pump"}
        values: 0x10 1x20
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamTmeModelStale, exp_alerts: []}
      - {eval_time: 10m, alertname: StreamTmeNotConverging, exp_alerts: []}
      - {eval_time: 10m, alertname: StreamTmeStreamSilent, exp_alerts: []}
      - {eval_time: 20m, alertname: StreamTmeModelStale, exp_alerts: []}
      - {eval_time: 20m, alertname: StreamTmeNotConverging, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamTmeStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, job: j, stream: pump}
            exp_annotations:
              summary: pump has gone silent
              runbook: docs/how-to/alerts.md#streamtmestreamsilent

  - name: the input has stopped when all streams of all workers are silent, but for a stray one
    interval: 1m
    input_series:
      - series: stream_tme_silent_streams{job="j", instance="a:9464"}
        values: 0x4 2x15
      - series: stream_tme_streams{job="j", instance="a:9464", state="incident"}
        values: 2x20
      - series: stream_tme_streams{job="j", instance="a:9464", state="warming"}
        values: 1x20
      - series: stream_tme_silent_streams{job="j", instance="b:9464"}
        values: 0x9 1x10
      - series: stream_tme_streams{job="j", instance="b:9464", state="normal"}
        values: 1x9 0x10
      - series: stream_tme_streams{job="j", instance="b:9464", state="silent"}
        values: 0x9 1x10
      - series: stream_tme_silent_streams{job="new", instance="c:9464"}
        values: 0x20
      - series: stream_tme_streams{job="new", instance="c:9464", state="normal"}
        values: 0x20
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamTmeInputStopped, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamTmeInputStopped
        exp_alerts:
          - exp_labels: {severity: critical, job: j}
            exp_annotations:
              summary: The input of j has stopped, and every stream is silent
              runbook: docs/how-to/alerts.md#streamtmeinputstopped

  - name: a source or a receiver that is away for a moment is no news
    interval: 1m
    input_series:
      - series: stream_tme_source_up{job="j", instance="a:9464", source="mqtt"}
        values: 1 0 0 1 0x10
      - series: stream_tme_notification_delay_seconds{job="j", instance="a:9464", receiver="slack"}
        values: 0 30 90 0 0+60x10
    alert_rule_test:
      - {eval_time: 2m, alertname: StreamTmeSourceDown, exp_alerts: []}
      - {eval_time: 2m, alertname: StreamTmeNotificationsFailing, exp_alerts: []}
      - eval_time: 10m
        alertname: StreamTmeSourceDown
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: "a:9464", source: mqtt}
            exp_annotations:
              summary: Worker a:9464 cannot read mqtt
              runbook: docs/how-to/alerts.md#streamtmesourcedown
      - eval_time: 10m
        alertname: StreamTmeNotificationsFailing
        exp_alerts:
          - exp_labels: {severity: critical, job: j, instance: "a:9464", receiver: slack}
            exp_annotations:
              summary: Worker a:9464 cannot notify slack
              runbook: docs/how-to/alerts.md#streamtmenotificationsfailing
