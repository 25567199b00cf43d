"""pymodbus's own server on loopback or a pseudo-terminal, with registers that a test can see and change."""

import asyncio
import os
import select
import threading
import tty
from contextlib import ExitStack, contextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HOST = "127.0.0.1"
_BITS = 32
_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}


class Memory:
    """One unit. Only the addresses given at the start exist."""

    def __init__(self, holding=None, input=None, discrete=None):
        self.holding, self.input = dict(holding or {}), dict(input or {})
        self.coil, self.discrete = {}, dict(discrete or {})
        self.reads, self.writes = [], []
        """Each (table, address, count), and each (address, words)."""
        self.refuses = lambda function, address, count: None
        self.is_silent = False
        self.on_write = lambda address, words: None

    def device(self, unit):
        def registers(table):
            return [SimData(address, values=0, datatype=DataType.REGISTERS) for address in sorted(table) or [65535]]

        bits = [[SimData(0, values=[False] * _BITS, datatype=DataType.BITS)] for _ in range(2)]
        return SimDevice(unit, (*bits, registers(self.holding), registers(self.input)), action=self._access)

    async def _access(self, function, start, address, count, registers, values):
        name = _TABLES[function]
        table = getattr(self, name)
        if code := self.refuses(function, address, count):
            return ExcCodes(code)
        if values:
            table.update(enumerate(map(int, values), address))
            self.writes.append((address, tuple(map(int, values))))
            self.on_write(*self.writes[-1])
        elif function <= 4:
            self.reads.append((name, address, count))
        if name in ("coil", "discrete"):
            for word in range(_BITS // 16):
                registers[word] = sum(table.get(16 * word + bit, 0) << bit for bit in range(16))
        else:
            registers[address - start : address - start + count] = [table[address + n] for n in range(count)]
        return None


class ModbusServer:
    """As a context manager it runs in a thread. With `serial` it serves RTU on that port."""

    def __init__(self, units, port=0, serial=None):
        self.units, self.port, self.serial = units if isinstance(units, dict) else {1: units}, port, serial
        self.connections = 0

    @property
    def section(self):
        """For `device.modbus`."""
        return {"host": HOST, "port": self.port}

    def _trace_packet(self, is_sending, packet):
        unit = self.units.get(packet[0 if self.serial else 6]) if is_sending else None
        return b"" if unit and unit.is_silent else packet

    def _trace_connect(self, is_connected):
        self.connections += is_connected

    async def _start(self):
        devices = [memory.device(unit) for unit, memory in self.units.items()]
        traces = {"trace_packet": self._trace_packet, "trace_connect": self._trace_connect}
        if self.serial:
            self._server = ModbusSerialServer(devices, port=self.serial, baudrate=9600, **traces)
        else:
            self._server = ModbusTcpServer(devices, address=(HOST, self.port), **traces)
        await self._server.serve_forever(background=True)
        if not self.serial:
            self.port = self._server.transport.sockets[0].getsockname()[1]

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result(60)
        return self

    def __exit__(self, *_):
        for last in (self._server.shutdown(), asyncio.sleep(0.01)):
            asyncio.run_coroutine_threadsafe(last, self._loop).result(60)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@contextmanager
def serial_line():
    """The paths of two pseudo-terminals that are joined like the ends of a cable."""
    with ExitStack() as stack:
        (near, near_port), (far, far_port) = os.openpty(), os.openpty()
        for descriptor in (near, near_port, far, far_port):
            stack.callback(os.close, descriptor)
            tty.setraw(descriptor)
        done = threading.Event()

        def relay():
            while not done.is_set():
                for end in select.select([near, far], [], [], 0.05)[0]:
                    os.write(far if end == near else near, os.read(end, 1024))

        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield os.ttyname(near_port), os.ttyname(far_port)
