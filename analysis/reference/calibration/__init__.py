"""Makes a scenario's steady state have the observed biomasses and yields."""

from analysis.reference.calibration.calibrating import calibrate
from analysis.reference.calibration.result import Calibration

__all__ = ["Calibration", "calibrate"]
