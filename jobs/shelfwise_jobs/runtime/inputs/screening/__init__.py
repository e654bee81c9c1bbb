"""Screening: between validation and the fit, values that are valid but implausible are set aside."""

from shelfwise_jobs.runtime.inputs.screening.step import Screened, screen

__all__ = ["Screened", "screen"]
