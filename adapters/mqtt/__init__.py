"""The MQTT interface: the connection to the broker, the topics and their payloads."""

from adapters.mqtt.inbox import Message
from adapters.mqtt.link import BrokerError, Link, session
from adapters.mqtt.topics import Topics

__all__ = ["BrokerError", "Link", "Message", "Topics", "session"]
