"""What a check found."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    verdict: Literal["ok", "note", "fix"]  # a note matters for some uses only
    subject: str
    detail: str
    remedy: str = ""
