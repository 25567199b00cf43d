"""The solver's process, and the daemon's handle on it. Only that process imports the solver stack."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from gridhelm.adapters.state_store.archive import without_access
from gridhelm.models.control.decision import Decision, Memory, Snapshot
from gridhelm.models.core.errors import InputError, PlanningError
from gridhelm.models.core.spec import format_duration
from gridhelm.models.site import Site

CYCLES_PER_WORKER = 1000
"""Then it is replaced, so that nothing that the solver leaks can add up."""
START_LIMIT_S = 120


class SolverWorker:
    """A new interpreter, never a fork: a forked solver can hang on its parent's threads."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._process: subprocess.Popen[bytes] | None = None
        self._channel: Connection | None = None
        self._cycles = 0
        self._killed_for: str | None = None
        self._is_closed = False
        self._solving_since: float | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def solving_s(self) -> float:
        """How long the present solve has taken."""
        return time.monotonic() - since if (since := self._solving_since) else 0

    def prepare(self) -> None:
        """Has a worker ready. Starting one takes seconds, so this is best done before it is needed."""
        if self._process and (self._process.poll() is not None or self._cycles >= CYCLES_PER_WORKER):
            self.reap()
        if self._process or self._is_closed:
            return
        ours, theirs = socket.socketpair()
        with ours, theirs:
            command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"]
            environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
            try:
                # Its own session keeps a terminal's Ctrl-C from it. Its output must not mix with a command's.
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,
                )
            except OSError as error:
                raise PlanningError(f"the solver's process cannot be started: {error.strerror}") from None
            self._channel, self._cycles, self._killed_for = Connection(ours.detach()), 0, None
        self._ask(without_access(self._site), START_LIMIT_S)

    def decide(self, snapshot: Snapshot, memory: Memory) -> Decision:
        self.prepare()
        self._cycles += 1
        self._solving_since = time.monotonic()
        try:
            answer = self._ask((snapshot, memory), 2 * self._site.daemon.solve_limit)
        finally:
            self._solving_since = None
        if isinstance(answer, Decision):
            return answer
        raise PlanningError(str(answer))

    def kill(self, reason: str, *, for_good: bool = False) -> None:
        """From any thread. The call that is waiting for the worker fails with `reason`."""
        self._is_closed |= for_good
        if process := self._process:
            self._killed_for = reason
            process.kill()

    def reap(self) -> int | None:
        process, channel, self._process, self._channel = self._process, self._channel, None, None
        if process is None or channel is None:
            return None
        channel.close()
        with process:
            process.kill()
        return process.returncode

    def _ask(self, question: object, limit_s: float) -> object:
        if self._channel is None:
            raise PlanningError("the daemon is stopping")
        # A timer, not a poll: even the sending blocks if the worker has stopped reading.
        deadline = threading.Timer(limit_s, self.kill, [f"the solver gave no answer in {format_duration(limit_s)}"])
        deadline.daemon = True
        deadline.start()
        try:
            self._channel.send(question)
            return self._channel.recv()
        except (EOFError, OSError):
            reason, code = self._killed_for, self.reap()
            raise PlanningError(reason or f"the solver's process died with status {code}") from None
        finally:
            deadline.cancel()


def serve(descriptor: int) -> None:
    """The worker's main function: a site in, and then a decision or a failure's text for each snapshot."""
    import logging

    from gridhelm.scheduler.planning.controller import Controller

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the daemon has gone, even by SIGKILL
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    with Connection(descriptor) as channel, suppress(EOFError, ConnectionError):
        site: Site = channel.recv()
        controller = Controller(site, time_limit_s=site.daemon.solve_limit)
        channel.send("ready")
        while True:
            snapshot, memory = channel.recv()
            answer: Decision | str
            try:
                answer = controller.decide(snapshot, memory)
            except Exception as error:
                answer = str(error)
                if not isinstance(error, PlanningError | InputError):
                    logging.exception("the controller failed")
                    answer = f"the controller failed: {error!r}"
                controller = Controller(site, time_limit_s=site.daemon.solve_limit)  # its caches may be at fault
            channel.send(answer)
