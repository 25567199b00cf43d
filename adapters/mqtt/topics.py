"""A site's topics."""

from gridhelm.models.site import Site

_ORDERS = ("override", "job", "peak")


class Topics:
    def __init__(self, site: Site) -> None:
        self.root = f"{site.mqtt.prefix}/{site.name}"
        self.status = f"{self.root}/status"
        self.plan = f"{self.root}/plan"
        self.command = f"{self.root}/command"
        self.outage = f"{self.root}/outage"

    def of(self, asset: str, leaf: str) -> str:
        return f"{self.root}/asset/{asset}/{leaf}"

    def split(self, topic: str) -> tuple[str, str]:
        """The asset's name and the rest, such as `override/set`. The name is empty for a topic of the whole site."""
        path = topic.removeprefix(f"{self.root}/")
        if not path.startswith("asset/"):
            return "", path
        name, _, leaf = path.removeprefix("asset/").partition("/")
        return name, leaf

    def orders(self, asset: str = "+") -> list[str]:
        """Where operators write."""
        return [self.command, f"{self.outage}/set", *(self.of(asset, f"{kind}/set") for kind in _ORDERS)]
