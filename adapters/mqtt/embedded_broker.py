"""A broker inside this process, so that the demo needs nothing else. It listens on loopback only."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from importlib.util import find_spec

from gridhelm.models.core.errors import ServiceError

HOST = "127.0.0.1"
PROTOCOL = "3.1.1"  # amqtt knows no other
_ATTEMPTS = 3
_STOP_LIMIT_S = 5


def check_installed() -> None:
    if find_spec("amqtt") is None:
        raise ServiceError(
            "the demo's broker, amqtt, is not installed. It comes with gridhelm's 'demo' extra: "
            "in the checkout run `make demo` or `pip install '.[demo]'`, or else `pip install amqtt`."
        )


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Serves on a free port, which it yields."""
    check_installed()
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)  # it warns of every client that leaves
    started: Future[int] = Future()
    stop: Future[None] = Future()
    thread = threading.Thread(target=lambda: asyncio.run(_serve(started, stop)), name="broker", daemon=True)
    thread.start()
    try:
        yield started.result()
    finally:
        stop.set_result(None)
        thread.join(_STOP_LIMIT_S)


async def _serve(started: Future[int], stop: Future[None]) -> None:
    from amqtt.broker import Broker

    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    for attempts_left in reversed(range(_ATTEMPTS)):  # another program may take the port before the broker does
        try:
            port = _free_port()
            broker = Broker({"listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}, "plugins": anonymous})
            await broker.start()
            break
        except Exception as error:
            if not attempts_left:
                started.set_exception(ServiceError(f"the demo's broker cannot listen on {HOST}: {error}"))
                return
    started.set_result(port)
    await asyncio.wrap_future(stop)
    await broker.shutdown()


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])
