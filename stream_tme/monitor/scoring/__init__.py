"""From rows to scores, and from scores to explained verdicts."""
