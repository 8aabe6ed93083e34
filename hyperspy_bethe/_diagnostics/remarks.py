"""What setting up has to tell the user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Sentences for the user. Warnings are also raised as such."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
