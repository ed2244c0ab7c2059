"""All that talks to kafka-python."""
