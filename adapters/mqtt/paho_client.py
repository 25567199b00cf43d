"""paho's client and its TLS, mended where they break the protocol, go deaf or leave sockets open."""

import logging
import ssl
import time
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode

from gridhelm.models.core.errors import InputError
from gridhelm.models.settings.mqtt import MqttSettings

log = logging.getLogger(__name__)

MOST_IN_FLIGHT = 20


class PahoClient(Client):
    def loop_forever(self, *arguments: Any, **keywords: Any) -> MQTTErrorCode:
        """A packet that paho cannot parse would end its thread, and the connection would seem alive but be deaf."""
        while True:
            try:
                return super().loop_forever(*arguments, **keywords)
            except Exception as error:
                log.warning("connecting to the broker anew, after a packet that cannot be read: %r", error)
                time.sleep(1)
                with suppress(OSError):
                    self.reconnect()

    def begin_connection(self, receive_maximum: int) -> None:
        """For `on_connect`. paho ignores the broker's Receive Maximum, and its setter refuses an open connection."""
        with self._out_message_mutex:
            # paho would send its backlog after whatever is published now, and the stale setpoint would win.
            self.drop_out_messages()
            self._inflight_messages, self._max_inflight_messages = 0, min(receive_maximum, MOST_IN_FLIGHT)

    def stop(self) -> None:
        """Waits for the network thread, and closes what paho would leave to the garbage collector."""
        self.loop_stop()
        self._reset_sockets()


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """After a failed handshake paho drops the socket unclosed, at each attempt to connect."""
        try:
            super().do_handshake(block)
        except BaseException:
            self.close()
            raise


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    key, path = "ca_file", settings.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := settings.cert_file:
            key = "cert_file"
            context.load_cert_chain(path, settings.key_file, password="")  # never a prompt
    except OSError as error:
        mend = "It must be a PEM file, and a key must have no passphrase."
        raise InputError(f"mqtt.{key}: {path} cannot be used: {error.strerror}. {mend}") from None
    context.sslsocket_class = _TlsSocket
    return context
