"""What every job's checker reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BrokenRule:
    """A business rule that a decision breaks: the rule's short name, and where and by how much."""

    rule: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"
