"""A SunSpec device laid out by the SunSpec Alliance's model definitions, which pysunspec2 ships."""

import struct

from sunspec2 import mb
from sunspec2.device import get_model_def

from tests.modbus.server import Memory


def layout(model):
    """Each point of a model's fixed part, with its offset."""
    points, offset = {}, 0
    for point in get_model_def(model)["group"]["points"]:
        points[point["name"]] = point | {"offset": offset}
        offset += point["size"]
    return points


class SunSpecDevice(Memory):
    """`models` gives raw values, or symbols' names. Every other point says "not implemented"."""

    def __init__(self, models, base=40000, has_end=True):
        super().__init__(dict(enumerate(struct.unpack(">2H", b"SunS"), base)))
        self.points, address = {}, base + 2
        for model, values in ({1: {"Mn": "Acme", "Md": "X 1"}} | models).items():
            points = layout(model)
            assert values.keys() <= points.keys()
            length = sum(point["size"] for point in points.values())
            for name, point in points.items():
                self.points[model, name] = point | {"address": address + point["offset"]}
                self[model, name] = (values | {"ID": model, "L": length - 2}).get(name)
            address += length
        if has_end:
            self.holding |= {address: 0xFFFF, address + 1: 0}

    def __setitem__(self, key, value):
        point = self.points[key]
        symbols = {symbol["name"]: symbol["value"] for symbol in point.get("symbols", ())}
        size = 2 * point["size"]
        if value is None:
            data = mb.create_unimpl_value(point["type"], size)
        else:
            data = mb.point_type_info[point["type"]].to_data(symbols.get(value, value), size)
        self.holding |= dict(enumerate(struct.unpack(f">{point['size']}H", data), point["address"]))

    def __getitem__(self, key):
        """As the Alliance's library reads it: scaled, and an enumeration by its symbol."""
        point = self.points[key]
        data = struct.pack(f">{point['size']}H", *(self.holding[point["address"] + n] for n in range(point["size"])))
        value = mb.point_type_info[point["type"]].data_to(data)
        if "sf" in point:
            return value * 10 ** self[key[0], point["sf"]]
        symbols = {symbol["value"]: symbol["name"] for symbol in point.get("symbols", ())}
        return symbols[value] if point["type"] == "enum16" else value

    def written(self):
        """The names of the points that were written, in order."""
        by_address = {point["address"]: (name, point) for (_, name), point in self.points.items()}
        written = [by_address.get(address + n) for address, words in self.writes for n in range(len(words))]
        assert all(point.get("access") == "RW" for _, point in filter(None, written))
        return [name for name, _ in filter(None, written)]
