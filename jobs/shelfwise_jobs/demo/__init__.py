"""Runs on data that Shelfwise brings itself: simulated retailers and public examples."""

from shelfwise_jobs.demo.showing import save_sample

__all__ = ["save_sample"]
