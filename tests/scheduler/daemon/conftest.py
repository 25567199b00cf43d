import pytest

from tests.scheduler.daemon.reference import make_site
from tests.scheduler.daemon.rig import Rig


@pytest.fixture
def rig_of(tmp_path):
    """Starts the loop on the reference site, changed as `make_site` takes it, and has it make its first plan."""
    rigs = []

    def start(assets=None, start="10:00", soc_pct=50.0, *, paused=False, prepare=None, **sections):
        state_dir = tmp_path / f"state{len(rigs)}"
        state_dir.mkdir()
        rigs.append(rig := Rig(make_site(assets, **sections), state_dir, start, soc_pct, paused=paused))
        if prepare:
            prepare(rig.devices)
        rig.turn()
        return rig

    yield start
    for rig in rigs:
        if rig.loop:
            rig.kill()
