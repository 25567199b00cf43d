"""One connection, by TCP or a serial line. This is the only module that knows pymodbus, whose API often changes."""

import logging
import os
import socket
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.settings.modbus import BIT_TABLES, ModbusSettings, Register, Table, Words

if TYPE_CHECKING:
    from pymodbus.client import ModbusSerialClient, ModbusTcpClient
    from pymodbus.pdu import ModbusPDU

_ILLEGAL_FUNCTION = 1
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_OUTAGES = {5: "is busy", 6: "is busy", 10: "cannot be reached by its gateway", 11: "does not answer its gateway"}
_READS = {
    "coil": (1, "read_coils"),
    "discrete": (2, "read_discrete_inputs"),
    "holding": (3, "read_holding_registers"),
    "input": (4, "read_input_registers"),
}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_REGISTERS = 5, 6, 16


class DeviceUnreachable(ServiceError):
    """Nothing is known of the request's fate. A later one may work."""


class DeviceSilent(DeviceUnreachable):
    """The connection stands, and no answer came."""


class RequestRefused(ServiceError):
    """The device answers with a Modbus exception."""

    def __init__(self, action: str, code: int) -> None:
        super().__init__(f"refuses to {action}: {_REFUSALS.get(code, f'exception {code}')}")
        self.code = code


class Write(NamedTuple):
    table: Table
    address: int
    words: Words

    @classmethod
    def of(cls, register: Register, number: float) -> "Write":
        """ValueError if the number does not fit."""
        return cls(register.table, register.address, register.pack(number))


class ModbusConnection:
    """Opens itself when it is used. For one thread."""

    def __init__(self, settings: ModbusSettings) -> None:
        self.settings = settings
        self.losses = 0
        """How often the other end has dropped it, as a device does when it restarts."""
        self._client = _new_client(settings)

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def request(self, method: str, function: int, *arguments: object, timeout_s: float, **keys: int) -> "ModbusPDU":
        from pymodbus.exceptions import ConnectionException, ModbusException

        self._client.comm_params.timeout_connect = timeout_s
        send: Callable[..., ModbusPDU] = getattr(self._client, method)
        # Devices drop a connection that was idle, so one that was already open gets a second chance.
        for is_last_try in (not self._client.connected, True):
            self._open(timeout_s)
            try:
                reply = send(*arguments, **keys)
            except (ConnectionException, OSError):
                self.close()
                self.losses += 1
                if is_last_try:
                    raise DeviceUnreachable("drops the connection. Many devices accept only one at a time") from None
            except ModbusException:
                break
            else:
                if reply.function_code & 0x7F == function:
                    return reply
                break
        if not self.settings.serial:  # a device that restarted knows nothing of this connection
            self.close()
        raise DeviceSilent("does not answer")

    def _open(self, timeout_s: float) -> None:
        from pymodbus.client import ModbusTcpClient

        if self._client.connected:
            return
        if not isinstance(self._client, ModbusTcpClient):
            if not self._client.connect():
                raise DeviceUnreachable(f"cannot be opened: {_why_closed(self.settings.place)}")
            return
        try:  # pymodbus would keep the cause to its log
            self._client.socket = channel = socket.create_connection(
                (self.settings.host, self.settings.port), timeout_s
            )
        except OSError as error:
            raise DeviceUnreachable(f"cannot be reached: {error.strerror or error}") from None
        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class ModbusUnit:
    """One device on a connection. Each method raises `DeviceUnreachable` or `RequestRefused`."""

    def __init__(self, connection: ModbusConnection, settings: ModbusSettings) -> None:
        self.connection, self.settings = connection, settings
        self._has_single_write = True

    def __str__(self) -> str:
        return f"unit {self.settings.unit} at {self.settings.place}"

    def read(self, table: Table, address: int, count: int) -> Words:
        function, method = _READS[table]
        reply = self._request(f"read {table} {_span(address, count)}", method, function, address, count=count)
        words = tuple(map(int, reply.bits[:count]) if table in BIT_TABLES else reply.registers)
        if len(words) != count:
            raise DeviceUnreachable(f"answers with {len(words)} registers where {count} were asked for")
        return words

    def write(self, write: Write) -> None:
        table, address, words = write
        action = f"write {table} {_span(address, len(words))}"
        if table == "coil":
            self._request(action, "write_coil", _WRITE_COIL, address, bool(words[0]))
            return
        if len(words) == 1 and self._has_single_write:
            try:
                self._request(action, "write_register", _WRITE_REGISTER, address, words[0])
            except RequestRefused as refusal:
                if refusal.code != _ILLEGAL_FUNCTION:
                    raise
            else:
                return
        self._request(action, "write_registers", _WRITE_REGISTERS, address, list(words))
        self._has_single_write &= len(words) > 1

    def _request(self, action: str, method: str, function: int, *arguments: object, **keys: int) -> "ModbusPDU":
        unit, timeout_s = self.settings.unit, self.settings.timeout
        reply = self.connection.request(method, function, *arguments, timeout_s=timeout_s, device_id=unit, **keys)
        if not reply.isError():
            return reply
        if reply.exception_code in _OUTAGES:
            raise DeviceUnreachable(_OUTAGES[reply.exception_code])
        raise RequestRefused(action, reply.exception_code)


def units_by_connection(devices: Mapping[str, ModbusSettings]) -> list[dict[str, ModbusUnit]]:
    """Assets behind one address, or on one serial line, share a connection: many devices accept only one."""
    groups: dict[str, dict[str, ModbusUnit]] = {}
    for name, settings in devices.items():
        group = groups.setdefault(os.path.realpath(settings.serial) if settings.serial else settings.place.lower(), {})
        first_name, first = next(iter(group.items()), (name, None))
        for key in ("baud", "parity", "stop_bits"):
            if first and getattr(settings, key) != getattr(first.settings, key):
                problem = f"{first_name} is on the same line with {getattr(first.settings, key)}"
                raise InputError(f"assets.{name}.device.modbus.{key}: {problem}. All on a line must agree.")
        group[name] = ModbusUnit(first.connection if first else ModbusConnection(settings), settings)
    return list(groups.values())


def _new_client(settings: ModbusSettings) -> "ModbusTcpClient | ModbusSerialClient":
    try:
        import serial  # noqa: F401 (without it, pymodbus fails only when a port is opened)
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient
    except ImportError:
        raise InputError("Modbus needs pymodbus. Install gridhelm with its extra: pip install '.[modbus]'") from None
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs each failure, and we raise them
    if settings.host:
        return ModbusTcpClient(settings.host, port=settings.port, retries=0)
    parity = settings.parity[0].upper()
    return ModbusSerialClient(
        settings.place, baudrate=settings.baud, parity=parity, stopbits=settings.stop_bits, retries=0
    )


def _why_closed(port: str) -> str:
    if not os.path.exists(port):  # noqa: PTH110 (Path.exists raises where a folder is closed to us)
        return "there is no such port"
    if not os.access(port, os.R_OK | os.W_OK):
        return "permission denied. Its group is usually dialout"
    return "another program has it open, or it does not take these settings"


def _span(address: int, count: int) -> str:
    return f"register {address}" if count == 1 else f"registers {address} to {address + count - 1}"
