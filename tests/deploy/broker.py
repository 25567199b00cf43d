"""A real Mosquitto on the files in deploy/mosquitto, changed only in their paths and listeners."""

from pathlib import Path

from tests.servers import HOST, Mosquitto, free_port

FILES = Path(__file__).parents[2] / "deploy/mosquitto"


def password(user):
    return f"{user}'s horse"


class DeployedBroker(Mosquitto):
    """`port` is the one with TLS."""

    def __init__(self, folder, certificates, users, extra="", more_acl=""):
        super().__init__(folder, users={user: password(user) for user in users}, tls=certificates, extra=extra)
        (self.folder / "acl").write_text((FILES / "gridhelm.acl").read_text() + more_acl)

    def configuration(self):
        text = (FILES / "gridhelm.conf").read_text() + (FILES / "gridhelm-tls.conf").read_text()
        for deployed, here in {
            "listener 1883 127.0.0.1": f"listener {free_port()} {HOST}",
            "listener 8883": f"listener {self.port} {HOST}",
            "/etc/mosquitto/gridhelm.passwords": self.password_file(),
            "/etc/mosquitto/gridhelm.acl": self.folder / "acl",
            "/etc/mosquitto/certs/broker.crt": self.tls.server_cert,
            "/etc/mosquitto/certs/broker.key": self.tls.server_key,
        }.items():
            assert deployed in text
            text = text.replace(deployed, str(here))
        return f"{text}{self.extra}\n"

    def login(self, user):
        """A site file's `mqtt` section."""
        address = {"host": HOST, "port": self.port, "ca_file": str(self.tls.ca)}
        return address | {"username": user, "password": password(user)}
