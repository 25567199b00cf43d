"""Stores values as compressed JSON, exactly. Nothing is pickled, so reading a store never runs its content."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, PlainSerializer, PlainValidator

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan, Violation
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.timeline import Timeline


def pack(record: BaseModel) -> bytes:
    return zlib.compress(record.model_dump_json().encode(), 1)


def unpack(blob: bytes) -> bytes:
    """zlib's checksum finds the damage that SQLite does not look for."""
    if not isinstance(blob, bytes):
        raise ValueError("a stored value has the wrong type")
    return zlib.decompress(blob)


def pack_samples(samples: Samples) -> bytes:
    gaps, lengths = np.diff(samples.starts, prepend=0), samples.ends - samples.starts
    return gaps.astype("<i8").tobytes() + lengths.astype("<i8").tobytes() + samples.values.astype("<f8").tobytes()


def unpack_samples(pieces: list[bytes]) -> Samples:
    if not pieces:
        return Samples()
    tables = [np.frombuffer(piece, "<i8").reshape(3, -1) for piece in pieces]
    starts = np.concatenate([np.cumsum(table[0]) for table in tables])
    lengths, values = np.concatenate([table[1:] for table in tables], axis=1)
    return Samples(starts, starts + lengths, values.view("<f8").copy())


def _lists(columns: Mapping[str, Floats]) -> dict[str, list[float]]:
    return {key: values.tolist() for key, values in columns.items()}


def _arrays(columns: dict[str, list[float]]) -> dict[str, Floats]:
    return {key: np.array(values, np.float64) for key, values in columns.items()}


def _write_plan(plan: Plan) -> dict[str, Any]:
    return {
        "edges": plan.timeline.edges.tolist(),
        "zone": plan.timeline.zone.key,
        "assets": {name: _lists(columns) for name, columns in plan.assets.items()},
        "buses": {name: _lists(columns) for name, columns in plan.buses.items()},
        "series": _lists(plan.series),
        "status": plan.status,
        "bill": dict(plan.bill),
        "violations": [asdict(violation) for violation in plan.violations],
        "figures": json.loads(json.dumps(dict(plan.figures))),
    }


def _read_plan(stored: Any) -> Plan:
    if isinstance(stored, Plan):
        return stored
    return Plan(
        Timeline(np.array(stored["edges"], np.int64), ZoneInfo(stored["zone"])),
        {name: _arrays(columns) for name, columns in stored["assets"].items()},
        {name: _arrays(columns) for name, columns in stored["buses"].items()},
        _arrays(stored["series"]),
        stored["status"],
        stored["bill"],
        tuple(Violation(**violation) for violation in stored["violations"]),
        stored["figures"],
    )


StoredPlan = Annotated[Plan, PlainValidator(_read_plan), PlainSerializer(_write_plan)]
"""A plan as a field of a `Record`."""
