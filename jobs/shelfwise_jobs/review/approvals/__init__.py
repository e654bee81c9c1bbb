"""Merchants' verdicts on recommendations, and the approved decisions that follow."""

from shelfwise_jobs.review.approvals.roles import Forbidden
from shelfwise_jobs.review.approvals.snapshot import STATES
from shelfwise_jobs.review.approvals.store import Outdated, Recommendation, ReviewStore

__all__ = ["STATES", "Forbidden", "Outdated", "Recommendation", "ReviewStore"]
