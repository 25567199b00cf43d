"""Reads many registers in few requests."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Generic, TypeVar

from gridhelm.adapters.modbus.connection import DeviceSilent, ModbusUnit, RequestRefused
from gridhelm.models.settings.modbus import Register, Words

LONGEST_READ = 125
"""The protocol's limit for registers."""
_LONGEST_GAP = 32
"""At 9600 baud, so many unwanted registers take about as long as a further request to a slow device."""

RegisterT = TypeVar("RegisterT", bound=Register)


class BlockReader(Generic[RegisterT]):
    """A block may span addresses that the device does not have. One that it refuses is split, and stays so."""

    def __init__(self, registers: Iterable[RegisterT], longest_gap: int = _LONGEST_GAP) -> None:
        wanted = sorted(set(registers), key=lambda register: (register.table, register.address))
        self._blocks = _grouped(wanted, longest_gap)
        self._untried: list[list[RegisterT]] | None = _grouped(wanted, 0)

    def read(self, unit: ModbusUnit) -> dict[RegisterT, Words | RequestRefused]:
        try:
            found = self._read_blocks(unit)
        except DeviceSilent:
            if self._untried is not None:  # some devices meet an unknown address with silence
                self._blocks, self._untried = self._untried, self._blocks
            raise
        self._untried = None
        return found

    def _read_blocks(self, unit: ModbusUnit) -> dict[RegisterT, Words | RequestRefused]:
        found: dict[RegisterT, Words | RequestRefused] = {}
        waiting, done = self._blocks[::-1], []
        while waiting:
            block = waiting.pop()
            start = block[0].address
            try:
                words = unit.read(block[0].table, start, _end(block) - start)
            except RequestRefused as refusal:
                if len(block) > 1:
                    waiting += _split(block)[::-1]
                    continue
                found[block[0]] = refusal
            else:
                found |= {register: words[register.address - start :][: register.size] for register in block}
            done.append(block)
        # A device that refuses everything, as while it starts, has told us nothing of its addresses.
        if not all(isinstance(words, RequestRefused) for words in found.values()):
            self._blocks = done
        return found


def _end(block: list[RegisterT]) -> int:
    return max(register.address + register.size for register in block)


def _grouped(registers: list[RegisterT], longest_gap: int) -> list[list[RegisterT]]:
    blocks: list[list[RegisterT]] = []
    for register in registers:
        block = blocks[-1] if blocks and blocks[-1][0].table == register.table else None
        is_near = block and register.address - _end(block) <= longest_gap
        if block and is_near and _end([*block, register]) - block[0].address <= LONGEST_READ:
            block.append(register)
        else:
            blocks.append([register])
    return blocks


def _split(block: list[RegisterT]) -> list[list[RegisterT]]:
    gaps = [after.address - before.address - before.size for before, after in pairwise(block)]
    cut = gaps.index(max(gaps)) + 1
    return [block[:cut], block[cut:]]
