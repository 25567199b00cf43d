"""Real Mosquitto and InfluxDB servers for tests, on free loopback ports.

The programs come from Debian's packages, unpacked into `.servers/`. That needs no root and installs no service.
`python -m tests.servers` fetches them ahead of time.
"""

import fcntl
import functools
import getpass
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import tempfile
import time
import urllib.parse
import urllib.request
from base64 import b64encode
from dataclasses import dataclass
from pathlib import Path

UNPACKED = Path(__file__).parents[1] / ".servers" / "root"
PACKAGES = ("influxdb", "mosquitto")
HOST = "127.0.0.1"


class ServersUnavailable(Exception):
    pass


def wait_for(condition, what="the condition", timeout=60.0):
    """Polls until `condition()` is true, and returns that value."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def _run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=os.environ | {"LC_ALL": "C"})
    if done.returncode:
        raise ServersUnavailable(f"{' '.join(map(str, command))} failed: {done.stderr.strip()[-500:]}")
    return done.stdout


def _download(folder):
    """Fetches the packages and the libraries that this machine lacks. apt's own lists may be old or absent."""
    (folder / "lists" / "partial").mkdir(parents=True)
    (folder / "cache").mkdir()
    private = (f"Dir::State::Lists={folder / 'lists'}", f"Dir::Cache={folder / 'cache'}", "Debug::NoLocking=true")
    apt = ["apt-get", "-q", *(word for option in private for word in ("-o", option))]
    # An unrelated repository that is down fails the update; what matters is whether the packages are then found.
    subprocess.run([*apt, "update"], capture_output=True)
    steps = _run(*apt, "--simulate", "--no-install-recommends", "install", *PACKAGES).splitlines()
    libraries = [step.split()[1] for step in steps if step.startswith("Inst lib")]
    _run(*apt, "download", *PACKAGES, *libraries, cwd=folder)


@functools.cache
def _unpack_problem():
    UNPACKED.parent.mkdir(exist_ok=True)
    with (UNPACKED.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # pytest's workers all arrive here at once
        if UNPACKED.exists():
            return None
        if not shutil.which("apt-get"):
            return "they are not on PATH, and there is no apt-get to fetch them"
        with tempfile.TemporaryDirectory(dir=UNPACKED.parent) as scratch:
            try:
                _download(Path(scratch))
                for package in Path(scratch).glob("*.deb"):
                    _run("dpkg-deb", "--extract", package, Path(scratch, "root"))
            except ServersUnavailable as error:
                return str(error)
            Path(scratch, "root").rename(UNPACKED)
    return None


def program(name):
    """Debian's build of a program, or else the one on PATH."""
    problem = _unpack_problem()
    path = os.environ.get("PATH", "") if problem else f"{UNPACKED}/usr/bin:{UNPACKED}/usr/sbin"
    if found := shutil.which(name, path=path):
        return found
    raise ServersUnavailable(f"Mosquitto and InfluxDB 1.x cannot be had: {problem or f'{UNPACKED} lacks {name}'}")


def _environment():
    libraries = (folder for pattern in ("usr/lib/*-linux-*", "lib/*-linux-*") for folder in UNPACKED.glob(pattern))
    return {"PATH": os.environ.get("PATH", ""), "LD_LIBRARY_PATH": ":".join(map(str, libraries))}


@dataclass(frozen=True)
class Certificates:
    """A private authority, a certificate of its own for 127.0.0.1, and one for a client."""

    ca: Path
    server_cert: Path
    server_key: Path
    client_cert: Path
    client_key: Path

    @classmethod
    def create(cls, folder, client_name="gridhelm"):
        import trustme

        folder.mkdir(parents=True, exist_ok=True)
        files = cls(*(folder / f"{name}.pem" for name in cls.__dataclass_fields__))
        authority = trustme.CA()
        authority.cert_pem.write_to_path(files.ca)
        for issued, cert, key in (
            (authority.issue_cert(HOST), files.server_cert, files.server_key),
            (authority.issue_cert("client.invalid", common_name=client_name), files.client_cert, files.client_key),
        ):
            issued.cert_chain_pems[0].write_to_path(cert)
            issued.private_key_pem.write_to_path(key)
        return files


class Server:
    """A server process. It keeps its port and data from one start to the next. As a context manager, it runs."""

    host = HOST

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "server.log"
        self.port = free_port()
        self._process = None
        self._has_run = False

    def _command(self):
        """Writes the configuration, and returns the command that uses it."""
        raise NotImplementedError

    def _is_up(self):
        raise NotImplementedError

    def _logged(self, text):
        """An open port is no proof, for another process may have taken it."""
        return text in self.log.read_text(errors="replace")

    def start(self):
        if self._process:
            return
        for _ in range(5):
            with self.log.open("w") as log:
                self._process = subprocess.Popen(self._command(), stdout=log, stderr=log, env=_environment())
            wait_for(lambda: self._process.poll() is not None or self._is_up(), f"{type(self).__name__} to start")
            if self._process.poll() is None:
                self._has_run = True
                return
            self._process = None
            if not self._has_run:
                self.port = free_port()
        raise RuntimeError(f"{type(self).__name__} did not start:\n{self.log.read_text()[-2000:]}")

    def stop(self, how=signal.SIGTERM):
        if process := self._process:
            self._process = None
            process.send_signal(how)
            process.send_signal(signal.SIGCONT)
            try:
                process.wait(30)
            finally:
                process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def freeze(self):
        """Connections stay open and nothing is answered."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOWAIT)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Server):
    """`users` maps names to passwords and shuts out everyone else; `acl` is the text of an ACL file; `tls` is a
    `Certificates`; `extra` is further configuration, such as `require_certificate true`."""

    def __init__(self, folder, *, users=None, acl=None, tls=None, extra=""):
        super().__init__(folder)
        self.users, self.acl, self.tls, self.extra = users, acl, tls, extra

    @property
    def url(self):
        return f"{'mqtts' if self.tls else 'mqtt'}://{HOST}:{self.port}"

    def password_file(self):
        path = self.folder / "passwords"
        path.write_text("".join(f"{user}:{password}\n" for user, password in self.users.items()))
        path.chmod(0o600)
        subprocess.run([program("mosquitto_passwd"), "-U", path], env=_environment(), check=True)
        return path

    def configuration(self):
        lines = [f"listener {self.port} {HOST}", f"allow_anonymous {'false' if self.users else 'true'}"]
        if self.users:
            lines.append(f"password_file {self.password_file()}")
        if self.acl is not None:
            (self.folder / "acl").write_text(self.acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if self.tls:
            lines += [f"cafile {self.tls.ca}", f"certfile {self.tls.server_cert}", f"keyfile {self.tls.server_key}"]
        return "\n".join([*lines, self.extra, ""])

    def _command(self):
        path = self.folder / "mosquitto.conf"
        # Started by root, the broker would otherwise become a user who cannot read the test's folder.
        path.write_text(f"user {getpass.getuser()}\n{self.configuration()}")
        return [program("mosquitto"), "-c", path]

    def _is_up(self):
        return self._logged(" running")


class InfluxDB(Server):
    """Has the database `energy`. `admin` is a user name and password, and turns authentication on; `tls` is a
    `Certificates`; `max_rows` is the server's `max-row-limit`."""

    database = "energy"

    def __init__(self, folder, *, admin=None, tls=None, max_rows=0):
        super().__init__(folder)
        self.admin, self.tls, self.max_rows = admin, tls, max_rows

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://{HOST}:{self.port}"

    @property
    def settings(self):
        """A site file's `influx` section, less any login."""
        return {"url": self.url, "database": self.database}

    def _command(self):
        https = self.tls and (
            f'https-enabled = true\nhttps-certificate = "{self.tls.server_cert}"\n'
            f'https-private-key = "{self.tls.server_key}"'
        )
        path = self.folder / "influxdb.conf"
        path.write_text(f"""
            bind-address = "{HOST}:0"
            reporting-enabled = false
            reporting-disabled = true
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "{HOST}:{self.port}"
            log-enabled = false
            auth-enabled = {"true" if self.admin else "false"}
            max-row-limit = {self.max_rows}
            {https or ""}
        """)
        return [program("influxd"), "run", "-config", path]

    def _is_up(self):
        return self._logged("Listening for signals")

    def start(self):
        is_new = not self._has_run
        super().start()
        if is_new:
            if self.admin:
                self.query("CREATE USER \"{}\" WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.admin))
            self.query(f"CREATE DATABASE {self.database}")

    def _post(self, path, parameters, body):
        request = urllib.request.Request(f"{self.url}{path}?{urllib.parse.urlencode(parameters)}", body.encode())
        if self.admin:
            request.add_header("Authorization", f"Basic {b64encode(':'.join(self.admin).encode()).decode()}")
        context = ssl.create_default_context(cafile=self.tls.ca) if self.tls else None
        handlers = [
            urllib.request.ProxyHandler({}),
            *([urllib.request.HTTPSHandler(context=context)] if context else []),
        ]
        with urllib.request.build_opener(*handlers).open(request, timeout=60) as response:
            return response.read()

    def query(self, statement):
        """The rows as dictionaries, each with its series' tags. `time` is in whole seconds."""
        answer = self._post("/query", {"db": self.database, "epoch": "s"}, urllib.parse.urlencode({"q": statement}))
        rows = []
        for result in json.loads(answer)["results"]:
            assert "error" not in result, f"{result['error']}: {statement}"
            for series in result.get("series", []):
                rows += [
                    series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
                    for row in series.get("values", [])
                ]
        return rows

    def write(self, lines):
        """Line protocol, with times in seconds."""
        self._post("/write", {"db": self.database, "precision": "s"}, "\n".join(lines))


if __name__ == "__main__":
    print(program("mosquitto"), program("influxd"), sep="\n")
