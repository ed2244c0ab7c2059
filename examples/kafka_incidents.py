"""Print a service's incidents: python kafka_incidents.py HOST:PORT TOPIC"""

import json
import sys

from kafka import KafkaConsumer

bootstrap, topic = sys.argv[1:]
consumer = KafkaConsumer(
    bootstrap_servers=bootstrap,
    isolation_level="read_committed",  # Or the output of aborted transactions shows too.
    auto_offset_reset="earliest",
    consumer_timeout_ms=5000,  # Leave this out to wait for new incidents.
)
# Subscribing first would have a stock broker create the topic, with too few replicas.
if f"{topic}.events" not in consumer.topics():
    sys.exit(f"There is no topic {topic}.events yet: start `stream-tme serve` first.")
consumer.subscribe([f"{topic}.events"])
for record in consumer:
    event = json.loads(record.value)
    if event["type"] == "incident_opened":
        print(f"{event['key']}: incident {event['start']} in {event['contributors'][0]['name']}")
consumer.close()
