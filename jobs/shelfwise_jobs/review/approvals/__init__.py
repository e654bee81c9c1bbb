"""Merchants' verdicts on recommendations, and the approved decisions that follow."""

from shelfwise_jobs.review.approvals.snapshot import STATES
from shelfwise_jobs.review.approvals.store import Outdated, Recommendation, ReviewStore

__all__ = ["STATES", "Outdated", "Recommendation", "ReviewStore"]
