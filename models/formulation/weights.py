"""What outranks what, when not everything can be had or when money does not decide."""

from enum import IntEnum

TIE_BREAK = 1e-4
"""Of the typical price: enough to settle ties, too little to give up money."""


class Penalty(IntEnum):
    """The price of a miss as a multiple of the dearest real price. Penalties count only if no plan is free of them."""

    SOFT_LIMIT = 10
    ORDER = 1_000
    UNSERVED = 10_000
    UNSERVED_CRITICAL = 20_000
    MACHINE_LIMIT = 40_000
    SPILL = 100_000
