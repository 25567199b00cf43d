"""The reason codes. Users' automations match on them: add to the list, but never rename."""

from enum import StrEnum, auto


class Code(StrEnum):
    OVERRIDE = auto()
    FALLBACK = auto()
    UNAVAILABLE = auto()
    PLANNED = auto()

    RECOVER_SOC = auto()
    CHARGE_SURPLUS = auto()
    CHARGE_NEGATIVE_PRICE = auto()
    CHARGE_FOR_TARGET = auto()
    CHARGE_FOR_LATER = auto()
    DISCHARGE_NEEDED = auto()
    DISCHARGE_FOR_PEAK = auto()
    DISCHARGE_FOR_ROOM = auto()
    DISCHARGE_TO_EXPORT = auto()
    DISCHARGE_TO_SUPPLY = auto()
    HOLD_EMPTY = auto()
    HOLD_FULL = auto()
    HOLD_FOR_LATER = auto()
    HOLD_BY_RULE = auto()
    HOLD = auto()

    STARTING = auto()
    RUN_NEEDED = auto()
    RUN_FOR_PEAK = auto()
    RUN_CHEAPER = auto()
    RUN_MIN_UP = auto()
    RUN_COMMITTED = auto()
    OFF_MIN_DOWN = auto()
    OFF_START_TIME = auto()
    OFF_DAILY_ENERGY = auto()
    OFF_DEARER = auto()
    OFF_NOT_COMMITTED = auto()

    FULL_OUTPUT = auto()
    NO_OUTPUT = auto()
    CURTAIL_NEGATIVE_PRICE = auto()
    CURTAIL_SURPLUS = auto()

    SERVED = auto()
    SHIFT_AWAY = auto()
    SHIFT_HERE = auto()
    SHED_PRICED = auto()
    SHED_SHORTFALL = auto()

    JOB_RUNNING = auto()
    JOB_WAITING = auto()
    JOB_IDLE = auto()
