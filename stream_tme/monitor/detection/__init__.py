"""From standardised rows to scores. docs/detection.md gives the method and the reasons for it."""
