"""The MQTT interface: the connection to the broker, the topics and their payloads."""

from gridhelm.adapters.mqtt.inbox import Message
from gridhelm.adapters.mqtt.link import BrokerError, Link, session
from gridhelm.adapters.mqtt.topics import Topics

__all__ = ["BrokerError", "Link", "Message", "Topics", "session"]
