import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from ruamel.yaml import YAML

from gridhelm.adapters.tables import SeriesFiles
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.file_source import FileSource


class Files:
    """Writes a file and reads a column of it, for a site in Berlin."""

    def __init__(self, folder):
        self.path = folder / "data.csv"

    def read(self, content, column="load", unit="kW", zone="Europe/Berlin", **keys):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        source = FileSource(file=self.path, column=column, **keys)
        return SeriesFiles(ZoneInfo(zone)).read(source, parse_unit(unit))

    def expect(self, content, start, values, minutes=60, **keys):
        """The file holds these values from `start` on, and nothing else. None is a gap."""
        reading = self.read(content, **keys)
        edges = round(datetime.fromisoformat(start).timestamp()) + 60 * minutes * np.arange(len(values) + 1)
        np.testing.assert_allclose(
            reading.between(edges[0], edges[-1]).mean_over(edges), np.array(values, float), rtol=1e-9, atol=1e-9
        )
        if not reading.typical_year:
            assert edges[0] <= reading.samples.starts[0]
            assert reading.samples.ends[-1] <= edges[-1]
        return " ".join(reading.notes)

    def refuse(self, content, *words, **keys):
        with pytest.raises(InputError) as refusal:
            self.read(content, **keys)
        assert [word for word in ("data.csv", *words) if word not in str(refusal.value)] == [], refusal.value

    def advice(self, content, choice=0, **keys):
        """The keys of a user who is refused, and pastes what the message offers into the source."""
        with pytest.raises(InputError) as refusal:
            self.read(content, **keys)
        return keys | self.keys_in(str(refusal.value), choice)

    @staticmethod
    def keys_in(message, choice=0):
        offers = re.findall(
            r"\b(?:column|where|time|timezone|stamps|unit|extra_hour): (?:\{.*?\}|'.*?'|[\w/+-]+)", message
        )
        return YAML(typ="safe").load(offers[choice])


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
