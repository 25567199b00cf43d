"""What a file gave for one series."""

from dataclasses import dataclass

from gridhelm.adapters.tables.typical_year import TypicalYear
from gridhelm.models.core.samples import Samples


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    samples: Samples
    """All that the file has. Of a typical year, they lie in 1970."""
    notes: tuple[str, ...] = ()
    """What was assumed or estimated, for the user to see."""
    hold_for: int | None = None
    """How long a value stands at most, where values are held."""
    typical_year: TypicalYear | None = None

    def between(self, start: float, end: float) -> Samples:
        return (self.typical_year or self.samples).between(start, end)
