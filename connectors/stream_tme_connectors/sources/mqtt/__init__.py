"""An MQTT broker as a source, and as a place to publish results."""
