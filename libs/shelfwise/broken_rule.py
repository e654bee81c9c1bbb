"""What every job's checker reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BrokenRule:
    """A business rule that a decision breaks. `rule` is its short name, and `detail` says where and by how much."""

    rule: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"
