"""Where the records of an embedded service come from: files, MQTT and Prometheus."""
