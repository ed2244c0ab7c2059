"""Tyler's M-estimator and what the paper does with it: arrays in, arrays out."""

from stream_tme.estimator.batch import tyler
from stream_tme.estimator.existence import NoSolutionError
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.screening import screen_weights
from stream_tme.estimator.threshold import hard_threshold

__all__ = ["Fit", "NoSolutionError", "hard_threshold", "screen_weights", "tyler"]
