"""The book of operators' orders: overrides, outage notices and job runs."""

import hashlib
import secrets
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from gridhelm.adapters.mqtt.payloads import Fields, PayloadError, load
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import JobRequest, OutageNotice, Override, Record
from gridhelm.models.core.timeline import iso
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.orders.parsing import bare_number_key, read_job, read_outage, read_override

Kind = Literal["override", "outage", "job"]
Order = Override | OutageNotice | JobRequest

MOST_ORDERS = 100
"""Of one kind for one asset."""
MOST_REMEMBERED = 1000


class Orders(Record):
    overrides: tuple[Override, ...] = ()
    outages: tuple[OutageNotice, ...] = ()
    jobs: dict[str, tuple[JobRequest, ...]] = {}
    """As they were announced. What has been delivered is in the asset's state."""
    seen: dict[str, int] = {}
    """The digests of accepted messages that had an id, each until its order would end."""


class Reply(NamedTuple):
    accepted: bool
    reason: str
    id: str | None = None


def order_json(order: Order) -> dict[str, Any]:
    """With the keys that the order is given with."""
    values = order.model_dump(exclude_none=True, exclude={"asset", "start", "end", "deadline"})
    return values | {"from": iso(order.start), "until": iso(_end(order))}


class OrderBook:
    def __init__(self, site: Site, orders: Orders) -> None:
        self._site = site
        self.orders = orders

    def active_overrides(self, now: float) -> dict[str, Override]:
        return {order.asset: order for order in self.orders.overrides if order.start <= now < order.end}

    def listed(self, kind: Kind, name: str) -> list[Order]:
        if kind == "override":
            return [order for order in self.orders.overrides if order.asset == name]
        return list(self.orders.outages if kind == "outage" else self.orders.jobs.get(name, ()))

    def submit(self, kind: Kind, name: str, payload: bytes, now: float, plan: Plan | None = None) -> Reply:
        """`name` is the asset's, and empty for an outage."""
        label = None
        try:
            fields = self._fields(kind, name, payload)
            label = fields.label("id")
            if kind != "outage" and name not in self._site.assets:
                raise PayloadError(f"there is no asset {quote(name)}. {suggest(name[:64], self._site.assets)}")
            if "clear" in fields.values:
                return self._clear(kind, name, fields)
            digest = hashlib.blake2b(f"{kind}/{name}/".encode() + payload, digest_size=8).hexdigest()
            if self.orders.seen.get(digest, 0) > now:
                if any(order.id == label for order in self.listed(kind, name)):
                    return Reply(True, "it was received before, so nothing changes", label)
                raise PayloadError("it was received before, and has been ended since. Give it a new id")
            order = self._read(kind, name, fields, label or secrets.token_hex(4), now, plan)
            reason = self._enter(kind, name, order)
        except PayloadError as refusal:
            return Reply(False, str(refusal), label)
        if label:
            self._update(seen=dict([*self.orders.seen.items(), (digest, _end(order))][-MOST_REMEMBERED:]))
        return Reply(True, reason, order.id)

    def expire(self, now: float) -> list[tuple[Kind, str, Order]]:
        """Drops and returns what has ended."""
        ended = [(kind, name, order) for kind, name, order in self._all() if _end(order) <= now]
        for kind, name, order in ended:
            self._remove(kind, name, order)
        return ended

    def drop_invalid(self, now: float) -> Iterator[tuple[Kind, str, str]]:
        """Drops what the site file, since edited, no longer allows, and says why."""
        for kind, name, order in self._all():
            values = order_json(order) | ({"assets": list(order.assets)} if isinstance(order, OutageNotice) else {})
            values.pop("delivered_kwh", None)
            try:
                if kind != "outage" and name not in self._site.assets:
                    raise PayloadError("its asset is gone")
                self._read(kind, name, Fields(values, self._site.zone), order.id, order.start, None)
            except PayloadError as refusal:
                self._remove(kind, name, order)
                if _end(order) > now:
                    yield kind, name, f"{quote(order.id)} is dropped: {refusal}"

    def _all(self) -> list[tuple[Kind, str, Order]]:
        entries: list[tuple[Kind, str, Order]] = [("override", order.asset, order) for order in self.orders.overrides]
        entries += [("outage", "", order) for order in self.orders.outages]
        entries += [("job", name, order) for name, orders in self.orders.jobs.items() for order in orders]
        return entries

    def _fields(self, kind: Kind, name: str, payload: bytes) -> Fields:
        document = load(payload)
        if isinstance(document, str) and document.strip().lower() == "clear":
            document = {"clear": True}
        elif kind == "override" and type(document) in (int, float):
            document = {bare_number_key(self._site.devices.get(name)): document}
        if not isinstance(document, dict):
            raise PayloadError(f"send a JSON object{', a number of kW,' if kind == 'override' else ''} or 'clear'")
        return Fields(document, self._site.zone)

    def _read(self, kind: Kind, name: str, fields: Fields, label: str, now: float, plan: Plan | None) -> Order:
        if kind == "override":
            return read_override(self._site, name, fields, label, now, plan)
        if kind == "outage":
            return read_outage(self._site, fields, label, now)
        return read_job(self._site, name, fields, label, now)

    def _clear(self, kind: Kind, name: str, fields: Fields) -> Reply:
        fields.allow(("clear", "id"))
        target = None if fields.values["clear"] is True else fields.label("clear")
        if target is None and fields.values["clear"] is not True:
            raise PayloadError("clear: give true for all, or the id of one")
        orders = self.listed(kind, name)
        kept = [order for order in orders if target not in (None, order.id)]
        if target and len(kept) == len(orders):
            raise PayloadError(f"no {kind} has the id {quote(target)}")
        self._put(kind, name, kept)
        cleared = ", ".join(quote(order.id) for order in orders if order not in kept)
        return Reply(True, f"cleared {cleared}" if cleared else "there was nothing to clear", fields.label("id"))

    def _enter(self, kind: Kind, name: str, order: Order) -> str:
        before = self.listed(kind, name)
        others = [other for other in before if other.id != order.id]
        if isinstance(order, Override):
            others = [rest for other in others if isinstance(other, Override) and (rest := _give_way(other, order))]
        if isinstance(order, JobRequest):
            for other in others:
                if other.start < order.deadline and order.start < _end(other):
                    raise PayloadError(f"it overlaps the run {quote(other.id)}. Send that id to change it")
        if len(others) >= MOST_ORDERS:
            raise PayloadError(f"there are {MOST_ORDERS} already, which is the limit")
        self._put(kind, name, sorted([*others, order], key=lambda each: each.start))
        displaced = ", ".join(quote(other.id) for other in before if other not in others)
        terms = ", ".join(
            f"{key} {_word(value)}" for key, value in order_json(order).items() if key not in _NOT_IN_REPLY
        )
        return terms + (f"; it displaces {displaced}" if displaced else "")

    def _remove(self, kind: Kind, name: str, order: Order) -> None:
        self._put(kind, name, [other for other in self.listed(kind, name) if other is not order])

    def _put(self, kind: Kind, name: str, orders: list[Order]) -> None:
        if kind == "override":
            self._update(overrides=(*(order for order in self.orders.overrides if order.asset != name), *orders))
        elif kind == "outage":
            self._update(outages=tuple(orders))
        else:
            self._update(jobs={job: runs for job, runs in {**self.orders.jobs, name: tuple(orders)}.items() if runs})

    def _update(self, **parts: object) -> None:
        self.orders = self.orders.model_copy(update=parts)


_NOT_IN_REPLY = ("id", "delivered_kwh")


def _word(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


def _end(order: Order) -> int:
    return order.deadline if isinstance(order, JobRequest) else order.end


def _give_way(older: Override, newer: Override) -> Override | None:
    """What is left of an older override. One that is interrupted does not resume, which would surprise."""
    if older.end <= newer.start or older.start >= newer.end:
        return older
    if older.start < newer.start:
        return older.model_copy(update={"end": newer.start})
    return (
        older.model_copy(update={"start": newer.end}) if newer.start < older.start and newer.end < older.end else None
    )
