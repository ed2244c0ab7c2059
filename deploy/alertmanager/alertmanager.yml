# Routes for the alerts of prometheus/alerts.yml. Put your own addresses in place of *.invalid.
global:
  smtp_smarthost: mail.invalid:587
  smtp_from: stream-tme@example.org

route:
  receiver: team
  # Alerts of one kind go out together, so a storm over many streams is one message.
  group_by: [job, alertname]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 12h
  routes:
    - matchers: [severity="info"]
      receiver: nobody
    - matchers: [severity="critical"]
      receiver: on-call
      repeat_interval: 4h

# Tell of the cause, and not of all that follows from it.
inhibit_rules:
  - source_matchers: [alertname="StreamTmeIncidentCritical"]
    target_matchers: [alertname="StreamTmeIncidentOpen"]
    equal: [job, stream, variable]
  - source_matchers: [alertname="StreamTmeInputStopped"]
    target_matchers: [alertname="StreamTmeStreamSilent"]
    equal: [job]
  - source_matchers: [alertname="StreamTmeSourceDown"]
    target_matchers: [alertname="StreamTmeInputStopped"]
    equal: [job]
  - source_matchers: [alertname="StreamTmeSourceDown"]
    target_matchers: [alertname="StreamTmeWorkerNotReady"]
    equal: [job, instance]

receivers:
  - name: nobody

  - name: team
    email_configs: &mail
      - to: plant@example.org
        send_resolved: true
        headers:
          Subject: >-
            [{{ .Status }}] {{ or .CommonAnnotations.summary (printf "%d × %s" (len .Alerts) .GroupLabels.alertname) }}
        # As plain text, so that a stream's name is never markup.
        html: ""
        text: |
          {{ range .Alerts -}}
          [{{ .Status }}, {{ .Labels.severity }}] {{ .Annotations.summary }}
          {{ with .Annotations.description }}{{ . }}
          {{ end -}}
          Since {{ .StartsAt.UTC.Format "2006-01-02 15:04:05 UTC" }}. See {{ .Annotations.runbook }}

          {{ end -}}

  # Or pagerduty_configs, slack_configs and the like.
  - name: on-call
    email_configs: *mail
    webhook_configs:
      - url: http://pager.invalid/stream-tme
