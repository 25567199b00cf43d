"""The client against servers that are slow, down, too generous, untrusted, or that point elsewhere."""

import gzip
import json
import logging
import socket
import threading

import pytest

from gridhelm.adapters.sources.feeds import http
from tests.web import Answer, WebServer, moment

T0 = moment("2026-01-15")
ROWS = dict.fromkeys(range(T0, T0 + 86400, 3600), 7)


@pytest.fixture
def read(series):
    """The first value, or else the message."""

    def run(**keys):
        outcome = series({"feed": "json", **keys}, unit="kW")
        assert outcome.status in (0, 1), outcome.err
        return outcome.err or outcome.json["values"][0]

    return run


@pytest.mark.parametrize("head", [b"", b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_the_time_out_is_for_the_whole_reply(web, read, head):
    def trickle(socket):
        socket.write(head)
        while not web.closing.wait(0.1):
            socket.write(b" " * bool(head))

    web.raw = trickle
    assert "did not answer within 1 s" in read(timeout="1s")


def test_a_server_that_is_down(web, read):
    web.__exit__()
    assert "cannot be reached: Connection refused" in read()


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (Answer(b" " * 3000), "sent more than"),
        (Answer(gzip.compress(b" " * 100_000), headers={"Content-Encoding": "gzip"}), "sent more than"),
        (Answer(gzip.compress(json.dumps(ROWS).encode())[:-9], headers={"Content-Encoding": "gzip"}), "cut off"),
        (Answer(ROWS, headers={"Content-Length": 1500}), "cut off"),
        (Answer(status=429, headers={"Retry-After": 120}), "429 Too Many Requests. It asks for a pause of 120 s"),
        (Answer(status=429, headers={"Retry-After": "9" * 400}), "pause of 86400 s"),
        (Answer(status=429, headers={"Retry-After": "soon"}), "429 Too Many Requests.\n"),
        (
            Answer("", 503, {"Date": "Thu, 15 Jan 2026 10:00:00 GMT", "Retry-After": "Thu, 15 Jan 2026 10:10:00 GMT"}),
            "pause of 600 s",
        ),
        (Answer("\x1b[2Jgone", 500), "Error. [2Jgone."),
        (Answer(status=302, headers={"Location": "/"}), "redirects more than 3 times"),
        (Answer(status=302, headers={"Location": "file:///nothing"}), "not followed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_replies_that_are_refused(web, read, monkeypatch, answer, words):
    monkeypatch.setattr(http, "MOST_BYTES", 2000)
    web.answer = answer
    assert words in read()


def test_a_compressed_reply(web, read):
    web.answer = Answer(gzip.compress(json.dumps(ROWS).encode()), headers={"Content-Encoding": "gzip"})
    assert read() == 7


def test_a_redirect_keeps_the_headers_only_on_the_same_server(web, read):
    with WebServer() as other:
        targets = {"/": "/moved", "/moved": f"{other.url}/rows"}
        web.answer, other.answer = lambda asked: Answer(status=307, headers={"Location": targets[asked.path]}), ROWS
        assert read(headers={"X-Key": "hush-hush"}) == 7
        assert [asked.headers.get("X-Key") for asked in web.requests + other.requests] == ["hush-hush"] * 2 + [None]


@pytest.mark.parametrize(
    "source",
    [{"feed": "entsoe", "zone": "NL", "token": "hush hush+1"}, {"feed": "json", "url": "/?key=hush+hush%2B1"}],
)
def test_a_redirect_that_would_carry_the_token_elsewhere_is_not_followed(web, series, source):
    with WebServer() as other:
        web.answer = Answer(status=302, headers={"Location": f"{other.url}/?copied=hush%20hush%2b1"})
        outcome = series(source | {"url": web.url + source.get("url", "")}, unit="EUR/MWh")
        assert (outcome.status, other.requests) == (1, [])
    assert "would get its secret" in outcome.err
    assert "hush" not in outcome.err


def test_no_secret_reaches_a_message_or_a_log(web, read, caplog):
    caplog.set_level(logging.DEBUG)
    web.answer = lambda asked: Answer(f"{asked.path} {asked.query} {asked.headers['Authorization'][7:]}", 403)
    message = read(url=f"{web.url}/hush-in-the-path/x?key=hush-query", headers={"Authorization": "Bearer hush-header"})
    assert "403 Forbidden" in message
    assert "hush" not in message + caplog.text


@pytest.mark.parametrize(
    ("keys", "query", "header"),
    [({}, "", "Bearer a/b"), ({}, "{token}", None), ({"headers": {"Authorization": "Key {token}"}}, "", "Key a/b")],
)
def test_where_a_json_feeds_token_goes(web, read, keys, query, header):
    web.answer = ROWS
    assert read(url=f"{web.url}/?key={query}", token="a/b", **keys) == 7
    assert (web.requests[0].query.get("key"), web.requests[0].headers.get("Authorization")) == (
        (query and "a/b") or None,
        header,
    )


@pytest.fixture
def secure(certificates):
    with WebServer(certificates.server_cert, certificates.server_key) as server:
        server.answer = ROWS
        yield server


def test_tls_is_verified(secure, read, certificates, tmp_path):
    assert "certificate that is not trusted" in read(url=secure.url)
    assert "no readable PEM file" in read(url=secure.url, ca_file=str(tmp_path / "site.yaml"))
    assert secure.requests == []
    assert read(url=secure.url, ca_file=str(certificates.ca)) == 7


def test_https_is_not_left_for_http(secure, web, read, certificates):
    secure.answer = Answer(status=301, headers={"Location": web.url})
    assert "not followed" in read(url=secure.url, ca_file=str(certificates.ca))
    assert web.requests == []


def test_a_proxy_sees_the_host_alone(secure, read, certificates, monkeypatch):
    heard = []

    def pipe(source, sink):
        while data := source.recv(65536):
            sink.sendall(data)

    def tunnel():
        with proxy.accept()[0] as client, socket.create_connection(secure.server_address) as server:
            with client.makefile("rb") as lines:
                heard.extend(iter(lines.readline, b"\r\n"))
            client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            threading.Thread(target=pipe, args=(client, server), daemon=True).start()
            pipe(server, client)

    with socket.create_server(("127.0.0.1", 0)) as proxy:
        threading.Thread(target=tunnel, daemon=True).start()
        monkeypatch.setattr(http, "_LOOPBACK", ())
        monkeypatch.setenv("https_proxy", f"http://me:pw@127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        assert read(url=f"{secure.url}/?key=hush-hush", ca_file=str(certificates.ca)) == 7
    assert heard[0].startswith(b"CONNECT 127.0.0.1:")
    assert b"Proxy-Authorization: Basic bWU6cHc=\r\n" in heard
    assert b"hush" not in b"".join(heard)
