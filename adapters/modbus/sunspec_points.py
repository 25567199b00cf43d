"""The points of one SunSpec device, as they were last read."""

from collections.abc import Collection, Iterable

from gridhelm.adapters.modbus.block_reader import LONGEST_READ, BlockReader
from gridhelm.adapters.modbus.connection import DeviceUnreachable, ModbusUnit, RequestRefused
from gridhelm.adapters.modbus.sunspec_models import POINTS, SunSpecModel
from gridhelm.models.settings.modbus import ScaledRegister, Words

PointName = tuple[int, str]
"""A model's ID and the point's name in it."""
_LARGEST_EXPONENT = 10


class PointTable:
    """Scale factors may change, so each is read anew with its point."""

    def __init__(self, models: Iterable[SunSpecModel], wanted: Collection[int]) -> None:
        self._ids: dict[int, ScaledRegister] = {}
        self._registers: dict[PointName, ScaledRegister] = {}
        self._scale_factors: dict[PointName, ScaledRegister] = {}
        for model in models:
            if model.id in wanted and model.id not in self._ids and (id_register := model.register(0)):
                self._ids[model.id] = id_register
                self._add(model)
        # Values and scale factors should come in one reply, and SunSpec leaves no address undefined.
        self._readers = [BlockReader(self._registers_of(model), LONGEST_READ) for model in self._ids]
        self._words: dict[ScaledRegister, Words | RequestRefused] = {}

    def _add(self, model: SunSpecModel) -> None:
        for name, point in POINTS[model.id].items():
            register = model.register(point.offset, point.type)
            scale_factor = model.register(point.scale_factor, "int16") if point.scale_factor else None
            if register and (scale_factor or not point.scale_factor):
                self._registers[model.id, name] = register
                if scale_factor:
                    self._scale_factors[model.id, name] = scale_factor

    def _registers_of(self, model: int) -> list[ScaledRegister]:
        points = (*self._registers.items(), *self._scale_factors.items())
        return [self._ids[model], *(register for (owner, _), register in points if owner == model)]

    def read(self, unit: ModbusUnit) -> None:
        self._words = {}
        for reader in self._readers:
            self._words |= reader.read(unit)
        if any(self._raw(register) not in (model, None) for model, register in self._ids.items()):
            raise DeviceUnreachable("has moved its SunSpec models")

    @property
    def refusals(self) -> list[str]:
        return list(dict.fromkeys(str(words) for words in self._words.values() if isinstance(words, RequestRefused)))

    def __contains__(self, point: PointName) -> bool:
        """Whether the device has the point's model, whatever the point holds."""
        return point in self._registers

    def register(self, point: PointName) -> ScaledRegister:
        return self._registers[point]

    def raw(self, point: PointName) -> float | None:
        """None where the device lacks the point, or says "not implemented"."""
        return self._raw(self._registers[point]) if point in self else None

    def step(self, point: PointName) -> float | None:
        """What one count of the point is worth."""
        if point not in self._scale_factors:
            return 1 if point in self else None
        exponent = self._raw(self._scale_factors[point])
        return None if exponent is None or abs(exponent) > _LARGEST_EXPONENT else 10.0**exponent

    def value(self, point: PointName) -> float | None:
        raw, step = self.raw(point), self.step(point)
        return None if raw is None or step is None else raw * step

    def first_known(self, points: Iterable[PointName]) -> PointName | None:
        return next((point for point in points if self.value(point) is not None), None)

    def first_positive(self, *points: PointName) -> float | None:
        """For ratings, which some devices leave at zero."""
        return next(filter(None, map(self.value, points)), None)

    def _raw(self, register: ScaledRegister) -> float | None:
        words = self._words.get(register)
        return None if words is None or isinstance(words, RequestRefused) else register.measured(words)
