"""The service: a consumer group whose workers feed the pipeline and commit what it gives."""
