"""Assets sorted by the part that they play. Outside the checker, this is the one place that tells them apart."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from gridhelm.models.assets.base import Asset, BusAsset, Connection
from gridhelm.models.assets.device import Device, Profiled, Switchable
from gridhelm.models.assets.dispatchable import Dispatchable
from gridhelm.models.assets.grid import Grid
from gridhelm.models.assets.job import Job
from gridhelm.models.assets.line import Line
from gridhelm.models.assets.load import Load
from gridhelm.models.assets.renewable import Renewable
from gridhelm.models.assets.store import Store

AssetT = TypeVar("AssetT", bound=Asset)


class AssetGroup:
    """A site's assets, or some of them. Each view is by name, in the file's order, and includes derived types."""

    if TYPE_CHECKING:  # pydantic would take it for a field, and put it first
        assets: Mapping[str, Asset]

    def on(self, buses: Collection[str], without: Collection[str] = ()) -> "AssetGroup":
        """Those that are measured at these buses alone."""
        group = AssetGroup()
        group.assets = {
            name: asset
            for name, asset in self.assets.items()
            if name not in without and all(bus in buses for bus in asset.terminals)
        }
        return group

    def _playing(self, role: Callable[..., AssetT]) -> Mapping[str, AssetT]:
        return {name: asset for name, asset in self.assets.items() if isinstance(asset, role)}  # type: ignore[arg-type, misc]

    @cached_property
    def on_buses(self) -> Mapping[str, BusAsset]:
        return self._playing(BusAsset)

    @cached_property
    def devices(self) -> Mapping[str, Device]:
        return self._playing(Device)

    @cached_property
    def connections(self) -> Mapping[str, Connection]:
        return self._playing(Connection)

    @cached_property
    def stores(self) -> Mapping[str, Store]:
        return self._playing(Store)

    @cached_property
    def switchables(self) -> Mapping[str, Switchable]:
        return self._playing(Switchable)

    @cached_property
    def dispatchables(self) -> Mapping[str, Dispatchable]:
        return self._playing(Dispatchable)

    @cached_property
    def profiled(self) -> Mapping[str, Profiled]:
        return self._playing(Profiled)

    @cached_property
    def grids(self) -> Mapping[str, Grid]:
        return self._playing(Grid)

    @cached_property
    def lines(self) -> Mapping[str, Line]:
        return self._playing(Line)

    @cached_property
    def loads(self) -> Mapping[str, Load]:
        return self._playing(Load)

    @cached_property
    def renewables(self) -> Mapping[str, Renewable]:
        return self._playing(Renewable)

    @cached_property
    def jobs(self) -> Mapping[str, Job]:
        return self._playing(Job)
