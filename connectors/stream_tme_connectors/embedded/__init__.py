"""The service's back end without Kafka: SQLite, in one folder or in memory."""
