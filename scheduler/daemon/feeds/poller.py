"""Fetches each feed on a thread of its own when it is due. Cycles read what it holds, and never wait for a service."""

import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.sources.feeds import FeedError, Service
from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.adapters.sources.source import Source
from gridhelm.adapters.state_store.feeds import FeedStore
from gridhelm.models.core.issues import Issue
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.timeline import iso
from gridhelm.models.settings.feeds import Feed
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.feeds.subscription import Subscription, revised
from gridhelm.scheduler.dispatch.alarm import Alarm

FIRST_FETCH_S = 5
"""The first cycle may wait this long for a feed of which nothing is held."""
_LONGEST_DELAY_S = 120


class HeldFeed(Source):
    """What the daemon holds of a feed, for all the series that name it."""

    def __init__(self, subscription: Subscription) -> None:
        self.subscription = subscription
        self.users: list[tuple[str, Side]] = []
        self.is_fetching = False
        self.is_recorded = False
        """Since the daemon's start, all that is held has gone to the recorder once."""

    def __str__(self) -> str:
        return str(self.subscription.service)

    def read(self, start: float, end: float) -> Samples:
        return self.subscription.samples.between(start, end)

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        return self.subscription.problem(start) or "It has not sent that yet."


class FeedPoller:
    def __init__(self, site: Site, state_dir: Path, recorder: Recorder, wake: Callable[[], None]) -> None:
        self._site, self._state_dir, self._recorder, self._wake = site, state_dir, recorder, wake
        self._feeds: dict[str, HeldFeed] = {}
        self.reader = SeriesReader(site, self._open)
        """All of the site's series, with feeds as they are held."""
        self.status: dict[str, dict[str, Any]] = {}
        self._problems: list[Alarm] = []
        self._began = time.monotonic()
        self._reviewed: tuple[float, list[Subscription]] = (0, [])
        self._has_news, self._saving = threading.Event(), threading.Lock()
        self._is_closed = False
        self._store_trouble: str | None = None
        if self._feeds:
            self._restore()

    @property
    def is_busy(self) -> bool:
        """A request is under way, or its outcome has not been polled yet."""
        is_fetching = any(feed.is_fetching for feed in self._feeds.values())
        return is_fetching or self._has_news.is_set() or self._reviewed[1] != self._subscriptions()

    @property
    def is_starting(self) -> bool:
        """A first reply may be moments away, and a plan without it would be a poor one."""
        is_early = time.monotonic() - self._began < FIRST_FETCH_S
        return is_early and any(feed.subscription.attempt is None for feed in self._feeds.values())

    def poll(self, now: float) -> bool:
        """Starts the requests that are due. True if values have come that the last plan had to do without."""
        for key, feed in self._feeds.items():
            if not feed.is_fetching and feed.subscription.is_due(now):
                feed.is_fetching = True
                threading.Thread(target=self._fetch, args=(key, feed, now), name="feed", daemon=True).start()
        state = now // MINUTE, self._subscriptions()
        if state != self._reviewed:
            self._reviewed = state
            self._review(now)
        if has_news := self._has_news.is_set():
            self._has_news.clear()
        return has_news

    def problems(self) -> Iterator[Alarm]:
        yield from self._problems
        if self._store_trouble:
            yield Alarm("feed", None, self._store_trouble)

    def close(self) -> None:
        """A request that is under way is left to end, and its reply is dropped."""
        with self._saving:
            self._is_closed = True

    def _subscriptions(self) -> list[Subscription]:
        return [feed.subscription for feed in self._feeds.values()]

    def _open(self, name: str, side: Side, service: Service[Feed]) -> Source:
        site, is_forecast = self._site, side == "forecast"
        publication = site.series[name].publication(site.zone) if is_forecast else None
        delay_s = zlib.crc32(site.name.encode()) % _LONGEST_DELAY_S
        feed = HeldFeed(Subscription(service, is_forecast, publication, site.schedule.horizon, delay_s))
        if name in site.needed_series:
            key = f"{service.fingerprint} {service.origin} {side} {publication and publication.at}"
            feed = self._feeds.setdefault(key, feed)
            feed.users.append((name, side))
        return feed

    def _restore(self) -> None:
        with closing(FeedStore(self._state_dir)) as store:
            for key, (attempt, samples) in store.load(self._feeds).items():
                # A start or a reload may bring the mend, so the pause begins anew. `Retry-After` still holds.
                attempt = attempt.model_copy(update={"misses": min(attempt.misses, 1)})
                self._feeds[key].subscription = replace(self._feeds[key].subscription, attempt=attempt, samples=samples)
            self._store_trouble = store.failure or store.damage

    def _fetch(self, key: str, feed: HeldFeed, now: float) -> None:
        before = feed.subscription
        try:
            after = before.answered(before.service.fetch(*before.span(now), now), now)
        except FeedError as error:
            after = before.failed(error, now)
        except Exception as error:  # its text might hold an address, and so a token
            after = before.failed(FeedError(f"{before.service} could not be read ({type(error).__name__})."), now)
        try:
            with self._saving:
                if not self._is_closed:
                    self._keep(key, feed, after, now)
        finally:
            horizon = now + self._site.schedule.horizon
            had, has = before.known_until(now), after.known_until(now)
            feed.subscription = after
            if has > had and had < horizon and (after.publication or had <= now):
                self._has_news.set()
            feed.is_fetching = False
            self._wake()

    def _keep(self, key: str, feed: HeldFeed, after: Subscription, now: float) -> None:
        assert after.attempt is not None
        news = revised(feed.subscription.samples, after.samples) if feed.is_recorded else after.samples
        feed.is_recorded = True
        for name, side in feed.users:
            self._recorder.feed(name, side, after.service.fingerprint, Issue(int(now), news))
        with closing(FeedStore(self._state_dir)) as store:
            store.save(key, after.attempt, after.samples)
            self._store_trouble = store.failure or store.damage

    def _review(self, now: float) -> None:
        problems, status = [], {}
        for feed in self._feeds.values():
            held = feed.subscription
            problem, until = held.problem(now), held.known_until(now)
            good_at = held.attempt.good_at if held.attempt else None
            for name, side in feed.users:
                subject = name if side == "forecast" else f"{name}.{side}"
                status[subject] = {
                    "feed": held.service.feed.feed,
                    "state": "failing" if problem else "ok" if held.attempt else "starting",
                    "fetched_at": iso(good_at) if good_at else None,
                    "known_until": iso(until) if until > now else None,
                    "next_fetch": iso(max(held.due_at, now)),
                }
                problems += [Alarm("feed", subject, problem)] if problem else []
                figures = {"failing": bool(problem), "ahead_s": until - now, "age_s": good_at and now - good_at}
                self._recorder.feed_health(name, side, now, figures)
        self._problems, self.status = problems, status
