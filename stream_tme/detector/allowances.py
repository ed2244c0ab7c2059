"""What the allowances for inputs and for rules need of the rows before."""

from dataclasses import dataclass, fields

import numpy as np

from stream_tme._arrays import Floats, Ints, rearranged


@dataclass(eq=False)
class Allowances:
    """Each array has an entry for each variable. The first three are for inputs."""

    excess: Floats
    """How far it has lately been beyond all that was learnt. It fades, for plants lag."""
    rows_beyond: Floats
    rows_unexplained: Floats
    """For which it has been where the model cannot say what follows from it.

    Once it is back, this counts up from −`TOGETHER` to 0.
    """
    follows_for: Floats
    """Rows for which a variable is still taken to follow such an input."""
    excused_for: Floats
    """Rows for which it is still excused by its rule."""
    rows_excused: Floats

    @classmethod
    def none(cls, width: int) -> "Allowances":
        return cls(*(np.zeros(width) for _ in fields(cls)))

    def rearrange(self, columns: Ints) -> None:
        for each in fields(self):
            setattr(self, each.name, rearranged(getattr(self, each.name), columns, 0))
