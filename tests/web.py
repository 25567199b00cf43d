"""A web server on loopback that stands in for the services behind feeds. No test asks a real one."""

import json
import ssl
import threading
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit


class Request(NamedTuple):
    path: str
    query: dict
    headers: dict


class Answer(NamedTuple):
    body: object = b""
    """Bytes, text, or what becomes JSON."""
    status: int = 200
    headers: dict | None = None


class WebServer(ThreadingHTTPServer):
    """`answer` is an `Answer`, a body, or a function from a `Request` to one. `raw` instead writes to the socket."""

    daemon_threads, block_on_close = True, False

    def __init__(self, certificate=None, key=None, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self.server_port}"
        self.answer, self.raw, self.requests = Answer(status=404), None, []
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts, server = urlsplit(self.path), self.server
        server.requests.append(request := Request(parts.path, dict(parse_qsl(parts.query)), dict(self.headers)))
        with suppress(OSError):  # the client may have given up
            if server.raw:
                server.raw(self.wfile)
                return
            answer = server.answer(request) if callable(server.answer) else server.answer
            body, status, headers = answer if isinstance(answer, Answer) else Answer(answer)
            if not isinstance(body, bytes):
                body = (body if isinstance(body, str) else json.dumps(body)).encode()
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


def moment(text):
    parsed = datetime.fromisoformat(text)
    return int(parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp())


def energy_charts(start, end, price, step=900):
    """`price` gives EUR/MWh for a moment."""
    times = list(range(start, end, step))
    return {"unix_seconds": times, "price": [price(time) for time in times], "unit": "EUR / MWh"}


def open_meteo(request, value):
    """`value` gives a variable's value for a stamp."""
    name, query = request.query["hourly"], request.query
    times = list(range(moment(query["start_date"]), moment(query["end_date"]) + 86400, 3600))
    unit = "°C" if "temperature" in name else "m/s" if "wind" in name else "%" if "cloud" in name else "W/m²"
    return {"hourly_units": {name: unit}, "hourly": {"time": times, name: [value(name, time) for time in times]}}
