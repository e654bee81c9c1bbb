"""Merchants' verdicts on recommendations, and the approved decisions that follow. Nothing here needs an engine."""

from shelfwise_jobs.review.approvals.board import STATES
from shelfwise_jobs.review.approvals.store import Outdated, ReviewStore, Unit

__all__ = ["STATES", "Outdated", "ReviewStore", "Unit"]
