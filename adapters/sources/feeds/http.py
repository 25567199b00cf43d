"""The feeds' HTTP client: verified, limited in time and size, and silent about secrets.

It stands on `http.client`, because the larger libraries write addresses to their logs, and a token may be in one.
"""

import base64
import html
import re
import socket
import ssl
import threading
import time
import zlib
from collections.abc import Mapping
from contextlib import closing, suppress
from email.message import Message
from email.utils import parsedate_to_datetime
from http.client import HTTPConnection, HTTPException, HTTPSConnection, responses
from typing import NamedTuple
from urllib.parse import SplitResult, quote, quote_plus, unquote, unquote_plus, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.spec import DAY
from gridhelm.models.settings.feeds import Feed, origin

MOST_BYTES = 8 * 2**20
MOST_REDIRECTS = 3
LONGEST_RETRY_AFTER = DAY

_HEADERS = {"User-Agent": "gridhelm", "Accept-Encoding": "gzip"}
_REDIRECTS = (301, 302, 303, 307, 308)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class FeedError(ServiceError):
    """The message goes on from the feed's name, as in "cannot be reached"."""

    def __init__(self, message: str, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class HttpReply(NamedTuple):
    status: int
    headers: Message
    body: bytes


class Http:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._secrets = sorted({one for text in feed.secrets for one in _spellings(text)}, key=len, reverse=True)

    def get(self, url: str, headers: Mapping[str, str] | None = None) -> HttpReply:
        """The reply at the end of any redirects, whatever its status."""
        for _ in range(MOST_REDIRECTS + 1):
            reply = self._exchange(urlsplit(url), headers or {})
            if reply.status not in _REDIRECTS or not reply.headers["Location"]:
                return reply
            target = urljoin(url, reply.headers["Location"])
            here, there = urlsplit(url), urlsplit(target)
            if there.scheme not in (here.scheme, "https") or not there.hostname:
                raise FeedError("redirects to an address that is not https, and is not followed there")
            is_upgrade = (here.hostname, here.port) == (there.hostname, there.port)
            if origin(target) != origin(url) and not is_upgrade:
                headers = None
                if any(secret in text for secret in self._secrets for text in (target, unquote_plus(target))):
                    raise FeedError(
                        f"redirects to {self.shown(origin(target))}, which would get its secret. "
                        "If that host is to be trusted, name it in 'url'"
                    )
            url = target
        raise FeedError(f"redirects more than {MOST_REDIRECTS} times")

    def body(self, reply: HttpReply) -> bytes:
        """Of a reply that says that all is well."""
        if reply.status == 200:
            return reply.body
        wait_s = _retry_after_s(reply.headers)
        words = re.sub(r"(?s)<(head|style|script)\b.*?</\1>|<[^<>]*>", " ", self.hidden(text_of(reply.body))[:4000])
        sentences = [
            f"answered with status {reply.status} {responses.get(reply.status, '')}".strip(),
            self.shown(words).rstrip("."),
            "Check its token or key" * (reply.status in (401, 403)),
            f"It asks for a pause of {wait_s:.0f} s" * (wait_s > 0),
        ]
        raise FeedError(". ".join(filter(None, sentences)), wait_s)

    def hidden(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "...")
        return text

    def shown(self, text: object) -> str:
        """A server's words for a message: short, printable, and without a secret that they repeat."""
        words = "".join(char if char.isprintable() else " " for char in self.hidden(str(text))[:4000]).split()
        return " ".join(words)[:200]

    def _exchange(self, address: SplitResult, headers: Mapping[str, str]) -> HttpReply:
        deadline, timeout_s = time.monotonic() + self._feed.timeout, self._feed.timeout
        target = quote(f"{address.path or '/'}?{address.query}".removesuffix("?"), safe="%/?&=+:,;@$!*'()[]~")
        try:
            with closing(self._connection(address)) as connection:
                connection.connect()
                # A socket's time-out starts anew with each byte, so a reply that trickles would never end.
                timer = threading.Timer(deadline - time.monotonic(), _cut, [connection.sock])
                timer.daemon = True
                timer.start()
                try:
                    connection.request("GET", target, headers={**_HEADERS, **headers})
                    with connection.getresponse() as response:
                        reply = HttpReply(response.status, response.headers, response.read(MOST_BYTES + 1))
                        is_cut_off = bool(response.length)
                finally:
                    timer.cancel()
            if time.monotonic() >= deadline:
                raise TimeoutError
        except ssl.SSLCertVerificationError as error:
            reason = self.shown(error.verify_message).rstrip(".")
            raise FeedError(f"has a certificate that is not trusted ({reason}). Check 'url' and 'ca_file'") from None
        except (OSError, HTTPException) as error:
            if isinstance(error, TimeoutError) or time.monotonic() >= deadline:
                raise FeedError(f"did not answer within {timeout_s} s") from None
            if isinstance(error, OSError):
                raise FeedError(f"cannot be reached: {self.shown(error.strerror or error)}") from None
            raise FeedError(f"sent a reply that is cut off, or is not HTTP ({type(error).__name__})") from None
        return reply._replace(body=_whole(reply, is_cut_off))

    def _connection(self, address: SplitResult) -> HTTPConnection:
        host, timeout_s = address.hostname or "", self._feed.timeout
        if address.scheme == "http":
            return HTTPConnection(host, address.port or 80, timeout_s)
        try:
            context = ssl.create_default_context(cafile=self._feed.ca_file)
        except OSError:
            raise FeedError(f"cannot be verified: {self._feed.ca_file} is no readable PEM file") from None
        proxy_url = None if host in _LOOPBACK or proxy_bypass(host) else getproxies().get("https")
        if not proxy_url:
            return HTTPSConnection(host, address.port or 443, timeout=timeout_s, context=context)
        proxy = urlsplit(proxy_url if "//" in proxy_url else f"//{proxy_url}")
        login = base64.b64encode(unquote(f"{proxy.username}:{proxy.password}").encode()).decode()
        connection = HTTPSConnection(proxy.hostname or "", proxy.port or 80, timeout=timeout_s, context=context)
        connection.set_tunnel(
            host, address.port or 443, {"Proxy-Authorization": f"Basic {login}"} if proxy.username else None
        )
        return connection


def text_of(body: bytes) -> str:
    return body.decode("utf-8-sig", errors="replace")


def _spellings(secret: str) -> tuple[str, ...]:
    """As a server may repeat it: in an address, a page or JSON."""
    escaped = html.escape(secret), secret.replace("/", r"\/")
    return secret, quote(secret), quote(secret, ""), quote_plus(secret), *escaped


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # beneath TLS, whose state is the reading thread's


def _whole(reply: HttpReply, is_cut_off: bool) -> bytes:
    body = reply.body
    if len(body) <= MOST_BYTES and body and reply.headers["Content-Encoding"] == "gzip":
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
        with suppress(zlib.error):
            body = inflater.decompress(body, MOST_BYTES + 1)
        is_cut_off = not inflater.eof
    if len(body) > MOST_BYTES:
        raise FeedError(f"sent more than {MOST_BYTES >> 20} MB")
    if is_cut_off:
        raise FeedError("sent a reply that is cut off")
    return body


def _retry_after_s(headers: Message) -> float:
    """`Retry-After` is seconds or a date. A date is taken against the server's own clock."""
    text = str(headers["Retry-After"] or "").strip()
    try:
        if re.fullmatch(r"\d+(\.\d*)?", text):
            seconds = float(text)
        else:
            now = parsedate_to_datetime(headers["Date"]).timestamp() if headers["Date"] else time.time()
            seconds = parsedate_to_datetime(text).timestamp() - now
    except (ValueError, OverflowError):
        return 0
    return min(max(seconds, 0), LONGEST_RETRY_AFTER)
