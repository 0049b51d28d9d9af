"""Fit one output's transfer functions by prediction error. Time is counted in samples."""

from controller.workbench.identification.linear.data import Segment
from controller.workbench.identification.linear.excitation import input_warnings
from controller.workbench.identification.linear.fit import OutputFit, fit_output

__all__ = ["OutputFit", "Segment", "fit_output", "input_warnings"]
