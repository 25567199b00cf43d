"""InfluxQL on `/query` and line protocol on `/write`: the one path that InfluxDB 1, 2 and 3 share."""

import json
import ssl
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from gridhelm.adapters.influx.syntax import identifier
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.settings.influx import InfluxSettings

MOST_BYTES = 16 * 2**20
LINES_PER_REQUEST = 5000
_FILE_LIMIT = "file limit"  # in each of InfluxDB 3 Core's wordings of that refusal
_FILE_SPAN_S = 600  # what one of its files holds, so that no narrower query touches fewer


class InfluxError(ServiceError):
    """InfluxDB cannot be reached, or it refuses."""


class PointsRefused(InfluxError):
    """The server stored what it could of a write and will never take the rest, so trying again is useless."""


@dataclass(frozen=True)
class QueryResult:
    """The rows of one series. A row starts with its time in milliseconds, where it has one."""

    tags: Mapping[str, str]
    rows: list[list[Any]]


class Client:
    def __init__(self, settings: InfluxSettings) -> None:
        from influxdb_client import InfluxDBClient  # slow to import, and many sites read files only

        self.settings = settings
        token = settings.token.get_secret_value() if settings.token else None
        if settings.username:
            token = f"{settings.username}:{settings.password.get_secret_value() if settings.password else ''}"
        self._client = InfluxDBClient(
            settings.url,
            token=token,
            auth_basic=bool(settings.username),
            timeout=settings.timeout * 1000,
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        )

    def ping(self) -> str:
        """The server's version, once it has accepted the login and found the database."""
        # `/ping` answers whatever the password, so ask for data instead.
        answer, headers = self._query('SELECT * FROM "gridhelm_cycle" WHERE time > now() - 1s LIMIT 1', None)
        self._tables(answer)
        return str(headers.get("X-Influxdb-Version", "unknown"))

    def ensure_database(self) -> None:
        """Creates the database if it is missing, which InfluxDB 1 lets an administrator do."""
        try:
            self.ping()
        except InfluxError as missing:
            if "database not found" not in str(missing):
                raise
            # InfluxDB 3 refuses the statement, but creates a database on the first write. Elsewhere that write fails.
            with suppress(InfluxError):
                self._request("POST", "/query", {"q": f"CREATE DATABASE {identifier(self.settings.database)}"}, "")

    def query(self, statement: str, database: str | None = None) -> list[QueryResult]:
        return self._tables(self._query(statement, database)[0])

    def query_span(
        self,
        statement: Callable[[int, int], str],
        start: int,
        end: int,
        database: str | None = None,
        *,
        bucket: int = 1,
        newest_first: bool = False,
    ) -> Iterator[QueryResult]:
        """Asks `statement(start, end)`. A span that touches more files than InfluxDB 3 Core allows is asked in halves.

        They are cut at a multiple of `bucket`, and each is asked only once the results before it are used up.
        """
        try:
            tables = self.query(statement(start, end), database)
        except InfluxError as error:
            middle = (start + end) // 2 // bucket * bucket
            if _FILE_LIMIT not in str(error) or end - start <= _FILE_SPAN_S or middle <= start:
                raise
        else:
            yield from tables
            return
        for half in sorted([(start, middle), (middle, end)], reverse=newest_first):
            yield from self.query_span(statement, *half, database, bucket=bucket, newest_first=newest_first)

    def write(self, lines: Iterable[str]) -> None:
        """Stores line protocol with times in nanoseconds. Refused points do not hold up the lines after them."""
        refusal = None
        remaining = iter(lines)
        while batch := list(islice(remaining, LINES_PER_REQUEST)):
            try:
                self._request("POST", "/write", {"db": self.settings.database}, "\n".join(batch))
            except PointsRefused as error:
                refusal = error
        if refusal:
            raise refusal

    def close(self) -> None:
        self._client.close()

    def _query(self, statement: str, database: str | None) -> tuple[bytes, Mapping[str, str]]:
        # Unless it is chunked, an answer is silently cut at the server's `max-row-limit`.
        parameters = {"db": database or self.settings.database, "epoch": "ms", "chunked": "true", "q": statement}
        return self._request("GET", "/query", parameters)

    def _tables(self, answer: bytes) -> list[QueryResult]:
        tables: dict[str, QueryResult] = {}
        try:
            for chunk in map(json.loads, filter(None, answer.splitlines())):
                for result in [chunk] if "error" in chunk else chunk["results"]:
                    if "error" in result:  # this comes with status 200
                        raise InfluxError(self._says(f"refused a query: {_with_mend(result['error'])}"))
                    for series in result.get("series") or []:
                        tags = series.get("tags") or {}
                        tables.setdefault(repr(tags), QueryResult(tags, [])).rows.extend(series.get("values") or [])
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InfluxError(self._says("does not answer as InfluxDB does. Check 'influx.url'.")) from None
        return list(tables.values())

    def _request(
        self, method: str, path: str, parameters: Mapping[str, str], body: str | None = None
    ) -> tuple[bytes, Mapping[str, str]]:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        deadline = time.monotonic() + self.settings.timeout
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=list(parameters.items()),
                header_params={"Accept": "application/json", "Content-Type": "text/plain; charset=utf-8"},
                body=body,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return self._receive(response, deadline), response.headers
        except ApiException as error:
            if not error.status:
                raise InfluxError(self._unreachable(error.reason)) from None
            kind = PointsRefused if path == "/write" and error.status in (400, 422) else InfluxError
            raise kind(self._refusal(error.status, error.body)) from None
        except (HTTPError, OSError) as error:
            raise InfluxError(self._unreachable(error)) from None

    def _receive(self, response: Any, deadline: float) -> bytes:
        answer = bytearray()
        try:
            for piece in response.stream(2**16):
                answer += piece
                if len(answer) > MOST_BYTES:
                    raise InfluxError(self._says(f"sent over {MOST_BYTES >> 20} MB. Narrow the source with 'tags'."))
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
        except BaseException:
            response.close()
            raise
        finally:
            response.release_conn()
        return bytes(answer)

    def _says(self, what: str) -> str:
        return f"InfluxDB at {self.settings.url} {what}"

    def _unreachable(self, cause: object) -> str:
        text = str(cause)
        if ca_file := self.settings.ca_file:
            try:
                ssl.create_default_context(cafile=ca_file)
            except OSError as error:
                return self._says(f"cannot be verified: {ca_file} is no readable PEM file ({error.strerror}).")
        if "CERTIFICATE_VERIFY_FAILED" in text:
            reason = text.partition("verify failed: ")[2].partition(" (_ssl")[0]
            return self._says(f"has a certificate that is not trusted ({reason}). Check 'url' and 'ca_file'.")
        if "timed out" in text:
            return self._says(f"did not answer within {self.settings.timeout} s.")
        return self._says(f"cannot be reached: {_printable(text.rpartition('] ')[2])}. Check 'url'.")

    def _refusal(self, status: int, body: bytes | str | None) -> str:
        if status == 401:
            return self._says("did not accept the login. Check 'username' and 'password', or 'token'.")
        text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
        try:
            document = json.loads(text)
            text = document.get("error") or document["message"]
        except (ValueError, KeyError, AttributeError, RecursionError):
            pass
        return self._says(f"answered with status {status}: {_with_mend(text)}")


def _with_mend(complaint: object) -> str:
    text = _printable(complaint).rstrip(".")
    return f"{text}. Create it, or check 'database'." if "database not found" in text else f"{text}."


def _printable(text: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(text)[:300]).strip()
