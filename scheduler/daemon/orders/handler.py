"""Takes operators' messages: each order is answered and logged, and no number of them holds up control."""

from collections.abc import Iterator
from contextlib import suppress

from gridhelm.adapters.mqtt import Message, Topics
from gridhelm.adapters.mqtt.payloads import PayloadError, load
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.plan import Plan
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.orders.book import Kind, OrderBook, Orders, Reply
from gridhelm.scheduler.daemon.orders.rate_limit import RateLimit
from gridhelm.scheduler.daemon.peaks.orders import correction_fields, read_correction
from gridhelm.scheduler.daemon.peaks.tracker import PeakTracker
from gridhelm.scheduler.daemon.status.alarms import EventLog
from gridhelm.scheduler.dispatch.plant_monitor import PlantMonitor

ORDERS_PER_MINUTE = 120
"""For each topic."""
REFUSALS_PER_MINUTE = 120
"""Answered and logged, for each topic. Further ones are dropped in silence."""
_KINDS: dict[str, Kind] = {"override/set": "override", "outage/set": "outage", "job/set": "job"}
_COMMANDS = ("replan", "pause", "resume")
_LONGEST_TOPIC = 1024
_TOO_MANY = f"more than {ORDERS_PER_MINUTE} orders a minute are too many"


class OrderHandler:
    def __init__(
        self,
        site: Site,
        orders: Orders,
        paused: bool,
        monitor: PlantMonitor,
        peaks: PeakTracker,
        events: EventLog,
    ) -> None:
        self._site, self._topics, self._peaks = site, Topics(site), peaks
        self._estimator, self._supervisor, self._events = monitor.estimator, monitor.supervisor, events
        self.book = OrderBook(site, orders)
        self.paused = paused
        self.wants_plan = False
        """A command has asked for one."""
        self._replies: list[tuple[str, Reply]] = []
        self._allowances: dict[tuple[str, str, bool], RateLimit] = {}
        self._announced = orders.jobs

    def receive(self, message: Message, now: float, plan: Plan | None) -> None:
        name, leaf = self._topics.split(message.topic)
        if len(message.topic) > _LONGEST_TOPIC:
            return
        if message.retained:
            if message.payload and self._allow(name, leaf, now, accepted=False):
                text = f"a retained message on {quote(message.topic, 200)} is ignored. Send orders unretained"
                self._events.event(now, "command", text)
        elif leaf == "command":
            self._command(message.payload, now)
        elif leaf == "peak/set":
            self._correction(name, leaf, message, now)
        elif leaf in _KINDS:
            self._order(name, leaf, message, now, plan)

    def review(self, now: float, *, site_is_new: bool = False) -> None:
        """Ends what has run out."""
        for kind, name, order in self.book.expire(now):
            self._events.event(now, kind, f"{quote(order.id)} has ended", name or None)
        for kind, name, text in self.book.drop_invalid(now) if site_is_new else ():
            self._events.event(now, kind, text, name or None)
        before, self._announced = self._announced, self.book.orders.jobs
        for name in (before.keys() | self._announced.keys()) & self._site.assets.keys():
            if before.get(name) != self._announced.get(name):
                self._estimator.announce(name, before.get(name, ()), self._announced.get(name, ()))

    def replies(self) -> Iterator[tuple[str, Reply]]:
        """Each with its order's topic. Send them once the orders are saved."""
        replies, self._replies = self._replies, []
        return iter(replies)

    def _order(self, name: str, leaf: str, message: Message, now: float, plan: Plan | None) -> None:
        kind, before = _KINDS[leaf], self.book.orders
        reply = self.book.submit(kind, name, message.payload, now, plan)
        if reply.accepted and not self._allow(name, leaf, now, accepted=True):
            self.book.orders = before
            reply = Reply(False, _TOO_MANY, reply.id)
        if not reply.accepted and not self._allow(name, leaf, now, accepted=False):
            return
        if reply.accepted and kind == "override" and self.book.orders != before:
            self._supervisor.reset(name)
            if self.paused:
                reply = reply._replace(reason=f"{reply.reason}. The daemon is paused, so no setpoint is sent")
        self._answer(kind, name, message.topic, reply, now)

    def _correction(self, name: str, leaf: str, message: Message, now: float) -> None:
        label = None
        try:
            fields = correction_fields(self._site, message.payload)
            label = fields.label("id")
            key, correction = read_correction(self._peaks, name, fields, now)
            if not self._allow(name, leaf, now, accepted=True):
                raise PayloadError(_TOO_MANY)
            self._answer("peak", name, message.topic, Reply(True, self._peaks.correct(key, correction), label), now)
        except PayloadError as refusal:
            if self._allow(name, leaf, now, accepted=False):
                self._answer("peak", name, message.topic, Reply(False, str(refusal), label), now)

    def _answer(self, kind: str, name: str, topic: str, reply: Reply, now: float) -> None:
        self._replies.append((topic, reply))
        verdict = " ".join(filter(None, ["accepted" if reply.accepted else "refused", reply.id and quote(reply.id)]))
        self._events.event(now, kind, f"{verdict}: {reply.reason}", name if name in self._site.assets else None)

    def _command(self, payload: bytes, now: float) -> None:
        word = None
        with suppress(PayloadError):
            word = str(load(payload)).strip().lower()
        if word in _COMMANDS:
            self.paused = {"pause": True, "resume": False}.get(word, self.paused)
            self.wants_plan |= word != "pause"
        if self._allow("", "command", now, accepted=word in _COMMANDS):
            refusal = f"refused {quote(payload[:80].decode(errors='replace'))}: send one of {', '.join(_COMMANDS)}"
            self._events.event(now, "command", word if word in _COMMANDS else refusal)

    def _allow(self, name: str, leaf: str, now: float, *, accepted: bool) -> bool:
        key = name if name in self._site.assets else "", leaf, accepted
        if key not in self._allowances:
            self._allowances[key] = RateLimit(ORDERS_PER_MINUTE if accepted else REFUSALS_PER_MINUTE)
        return self._allowances[key].take(now)
