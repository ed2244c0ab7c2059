"""Forecasts of risk: standardised returns go into the fit, and its shape is scaled back."""

from stream_tme.risk.model import RiskModel, Stream

__all__ = ["RiskModel", "Stream"]
