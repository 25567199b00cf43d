"""A whole asset type in one file, as an example and as proof that it needs no other edit."""

from typing import ClassVar, Literal

from gridhelm.models.assets import Device, Legend
from gridhelm.models.assets.base import priced
from gridhelm.models.checker.inspection import checks
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import Positive
from gridhelm.models.core.values import Price


class Electrolyser(Device):
    """It turns power into hydrogen, which is sold at the gate. Positive power is consumption."""

    type: Literal["electrolyser"]
    max_kw: Positive
    earnings: Price
    """Per kWh that it draws."""

    legend: ClassVar[Legend] = Legend("electrolysers", "#12a5a5", 2)
    sign: ClassVar[int] = -1

    @property
    def rating_kw(self):
        return self.max_kw

    def energy_prices(self):
        return (self.earnings,)

    def formulate(self, block):
        name = block.name
        power = block.variable("power", self.max_kw * block.input("available", lambda p: p.available(name)))
        block.pay(-block.hours * block.varying("earnings", self.earnings) * power)
        block.inject(self.bus, -power)
        block.output("power_kw", power)

    def costs(self, columns, state, timeline, series, facts):
        yield "hydrogen", -priced(self.earnings, columns["power_kw"], timeline, series)

    def safe_setpoint(self, state, now, facts, held=None):
        return Setpoint(power_kw=0, source="fallback")


@checks("electrolyser")
def check_electrolyser(check, electrolyser, columns):
    check.require("rating", columns["power_kw"], 0, electrolyser.max_kw * check.available)
    check.net_kw[electrolyser.bus] -= columns["power_kw"]
