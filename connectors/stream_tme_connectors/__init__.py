"""The shell around `stream_tme`: files, Kafka, Prometheus, pages and the command line."""
