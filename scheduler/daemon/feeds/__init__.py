"""The daemon's feeds. `subscription` decides when to ask and what to believe, and `poller` does the asking."""

from gridhelm.scheduler.daemon.feeds.poller import FeedPoller

__all__ = ["FeedPoller"]
