"""The recipes in docs/modbus.md, on registers that hold what their sources describe."""

from pathlib import Path

from gridhelm.adapters.config.yaml_tree import read_tree
from tests.modbus.server import Memory
from tests.modbus.sites import stepped, words

MANUAL = (Path(__file__).parents[2] / "docs/modbus.md").read_text(encoding="utf-8")


def recipe(folder, heading, memory):
    """The address is replaced by that of the test's own server."""
    (folder / "recipe.yaml").write_text(MANUAL.partition(heading)[2].partition("```yaml\n")[2].partition("```")[0])
    ((name, asset),) = read_tree(folder / "recipe.yaml").plain()["assets"].items()
    device = asset.pop("device")
    del device["modbus"]["host"]
    return stepped(name, device | {"asset": asset}, memory)


def test_a_victron_discharges_by_a_negative_ac_input_that_is_written_again(tmp_path):
    memory = Memory(dict.fromkeys(range(3, 42), 0) | words(12, "h", -150) | {30: 815, 31: 9})
    with recipe(tmp_path, "### Battery inverter", memory) as battery:
        assert battery.read() == {"power_kw": 1.5, "soc_pct": 81.5, "available": True}
        assert battery.tell(0, 2) == battery.step(5) == [(37, (65536 - 2000,))]
        assert (battery.step(60), battery.step(65)) == ([(37, (0,))], [])
        memory.holding[31] = 2
        assert battery.read()["available"] is False


def test_an_em24_gives_tenths_of_a_watt_with_the_low_word_first(tmp_path):
    with recipe(tmp_path, "### Meter", Memory(words(40, "i", -123_456, swapped=True))) as meter:
        assert meter.read() == {"power_kw": -12.3456}


def test_a_deep_sea_controller_gets_each_key_once_with_its_complement(tmp_path):
    memory = Memory({772: 1, 1030: 1500, 4104: 0, 4105: 0} | words(1536, "i", 198_000))
    with recipe(tmp_path, "### Generator controller", memory) as diesel:
        assert diesel.read() == {"power_kw": 198, "running": True, "available": True}
        start, cancel = ([(4104, (key, 65535 - key))] for key in (35732, 35733))
        assert (diesel.tell(0, 200, running=True), diesel.tell(10, 200, running=True)) == (start, [])
        assert diesel.tell(20, 0, running=False) == diesel.step(80) == cancel
        memory.holding |= {772: 2, 1030: 0xFFFC} | words(1536, "i", 0x7FFFFFFB)
        assert diesel.read() == {"power_kw": None, "running": None, "available": False}
