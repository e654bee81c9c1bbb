"""Who may see and decide what."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from shelfwise.errors import InputError
from shelfwise.parameters import Parameters
from shelfwise_jobs.registry import JOBS
from shelfwise_jobs.review.approvals.recommendations import Mask, Places, Recommendations
from shelfwise_jobs.runtime.config.loading import load_file, suggestion
from shelfwise_jobs.runtime.config.settings import composed_text

Role = Literal["viewer", "reviewer", "approver"]
_RANK = {"viewer": 0, "reviewer": 1, "approver": 2}


class Forbidden(InputError):
    """The user's roles do not allow it."""


class Grant(Parameters):
    """A role for some people. Each limit that is given narrows it."""

    role: Role
    users: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    jobs: tuple[str, ...] | None = Field(None, min_length=1)
    categories: tuple[str, ...] | None = Field(None, min_length=1)
    countries: tuple[str, ...] | None = Field(None, min_length=1)

    @field_validator("users", "groups", "jobs", "categories", "countries", mode="before")
    @classmethod
    def _as_lists(cls, given: object) -> object:
        if given is None:  # a limit left blank must not mean no limit
            raise ValueError("give at least one name, or leave the key out")
        return composed_text([given] if isinstance(given, str) else given)

    @model_validator(mode="after")
    def _names_someone(self) -> Self:
        if not self.users and not self.groups:
            raise ValueError('give users or groups; the user "*" is everyone who is signed in')
        for job in set(self.jobs or ()) - set(JOBS):
            raise ValueError(f'there is no job "{job}". {suggestion(job, JOBS).rstrip(".")}')
        return self


class SecondPerson(Parameters):
    """A decision beyond either limit counts only once another approver has confirmed it."""

    above_stake: float | None = Field(None, ge=0)
    above_change: float | None = Field(None, ge=0)

    def needed(self, money: np.ndarray, change: np.ndarray) -> Mask:
        most, furthest = (
            np.inf if limit is None else limit for limit in (self.above_stake, self.above_change)
        )
        return np.asarray((np.abs(money) > most) | (change > furthest + 1e-9))


class Roles(Parameters):
    groups_header: str | None = None
    roles: tuple[Grant, ...] | None = Field(None, min_length=1)
    second_person: SecondPerson = SecondPerson()

    @classmethod
    def load(cls, path: Path) -> "Roles":
        roles: Roles = load_file(cls, path)
        if roles.roles is None and (roles == cls() or "roles" in roles.model_fields_set):
            raise InputError(f"{path} gives no roles. Add some, or leave out --roles.")
        if not roles.groups_header and any(grant.groups for grant in roles.roles or ()):
            raise InputError(f"{path} names groups. Give groups_header, in which the proxy lists a user's.")
        return roles

    def permit(self, user: str, groups: Collection[str] = ()) -> "Permit":
        if self.roles is None:
            return Permit(EVERYTHING.grants, self.second_person)
        names, groups = {"*", same_person(user)}, set(composed_text(list(groups)))
        own = (g for g in self.roles if names & set(map(same_person, g.users)) or groups & set(g.groups))
        return Permit(tuple(own), self.second_person)


def same_person(name: str) -> str:
    return str(composed_text(name)).strip().casefold()


@dataclass(frozen=True)
class Permit:
    """One user's grants."""

    grants: tuple[Grant, ...]
    second_person: SecondPerson = field(default_factory=SecondPerson)

    def anywhere(self, role: Role, job: str | None = None) -> bool:
        return bool(self._for(role, job))

    def whole(self, job: str, role: Role = "viewer") -> bool:
        return any(grant.categories is None and grant.countries is None for grant in self._for(role, job))

    def covers(self, recommendations: Recommendations, role: Role = "viewer") -> Mask:
        """A recommendation's decisions hold together, so all of them must be the user's."""
        job = recommendations.job.name
        if self.whole(job, role):
            return np.ones(len(recommendations), bool)
        lines = np.zeros(recommendations.lines.sum(), bool)
        for grant in self._for(role, job):
            limits = {recommendations.spec.briefing.category: grant.categories, "country": grant.countries}
            within = [recommendations.lines_in(name, values) for name, values in limits.items() if values]
            lines |= np.logical_and.reduce(within)
        return ~recommendations.having(~lines)

    def require(self, recommendations: Recommendations, places: Places, role: Role, verb: str) -> None:
        if not self.covers(recommendations, role)[places].all():
            which = "this" if len(places) == 1 else "all of these"
            raise Forbidden(f"Your role does not let you {verb} {which} in {recommendations.job.name}.")

    def _for(self, role: Role, job: str | None) -> list[Grant]:
        able = (grant for grant in self.grants if _RANK[grant.role] >= _RANK[role])
        return [grant for grant in able if job is None or grant.jobs is None or job in grant.jobs]


EVERYTHING = Permit((Grant(role="approver", users=("*",)),))
