"""Encodings, separators, titles, headers and workbooks. The exports' layouts are imitated; their values are made up."""

import io
import random
import zipfile
from contextlib import suppress
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from gridhelm.adapters.tables import SeriesFiles, sheets, workbook
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.file_source import FileSource

START, VALUES = "2026-01-15T00:00+01:00", [1.5, 2, 3.25]
BODY = "2026-01-15 00:00,1.5,7\n2026-01-15 01:00,2,8\n2026-01-15 02:00,3.25,9\n"
CLEAN = "time,load,pv\n" + BODY
LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after separators": CLEAN.replace(",", ", "),
    "single spaces": CLEAN.replace(",", " "),
    "aligned": "name: meter\ntime    load   pv\n----    ----   --\n" + BODY.replace(",", "    "),
    "markdown": "| time | load | pv |\n|---|---|---|\n" + "".join(f"| {x.replace(',', ' | ')} |\n" for x in LINES[1:]),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in LINES),
    "whole lines quoted": "".join(f'"{line}"\n' for line in LINES),
    "separator declared": "sep=;\n" + GERMAN,
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n,,,\n",
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n  \n"),
    "titles": "Load\n\nExported,2026-02-01 09:30\nFrom,2026-01-15,To,2026-01-16\nMeter,4711\n" + CLEAN,
    "title with a date and a number": "Exported,2026-02-01,3\n" + CLEAN,
    "comments": "# made by hand, with care\n" + CLEAN + "# 2026-01-15 03:00,4,4\n",
    "units row": "time,load,pv\n,kW,kW\n" + BODY,
    "groups above the header": ",Hall,\n" + CLEAN,
    "unit in the header": "Time,LOAD (kW),PV (kW)\n" + BODY,
    "totals": CLEAN + "Total,6.75,24\n,2.25,8\nSource: the meter\n",
    "subtotal": "\n".join([*LINES[:3], "Sum 2026-01-15,3.5,15", LINES[3]]),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "shuffled": "\n".join(LINES[place] for place in (0, 2, 1, 3)),
    "two overlapping downloads": "\n".join([*LINES[:3], "\ufeff" + LINES[0], *LINES[2:]]),
    "time last": "\n".join(",".join(line.split(",")[::-1]) for line in LINES),
    "time after many columns": "\n".join("0," * 30 + line for line in LINES),
    "title with spaces, and spaces after separators": "Load of hall 7\nin kW\n" + CLEAN.replace(",", ", "),
    "index first": "\n".join(f"{place or ''},{line}" for place, line in enumerate(LINES)),
    "no name for the time": ",load,pv\n" + BODY,
    "remark over two lines": CLEAN.replace(",8", ',"meter read,\nby hand"'),
    "words in another column": CLEAN.replace(",8", ",broken"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_result(files, way):
    assert files.expect(SAVED[way], START, VALUES) == ""


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Wärme €", "cp1252"), ("Obciążenie", "cp1250"), ("Нагрузка", "cp1251"), ("需要", "cp932"), ("Wärme", "cp850")],
)
def test_a_name_is_found_in_any_code_page(files, name, encoding):
    files.expect(CLEAN.replace("load", name).encode(encoding), START, VALUES, column=name)


def test_the_closest_name_wins_and_signs_count(files):
    files.expect(CLEAN.replace("pv", "Load"), START, [7, 8, 9], column="Load")
    files.expect("time,A+ (kW),A- (kW)\n" + BODY, START, [7, 8, 9], column="a-")
    files.expect("time,Import T1,pv\n" + BODY, START, VALUES, column="import_t1")


def test_a_column_without_a_name_of_its_own_is_chosen_by_place(files):
    files.refuse("time,load,load\n" + BODY, "several columns", '"#2" or "#3"')
    files.expect("time,load,load\n" + BODY, START, [7, 8, 9], column="#3")
    files.refuse(BODY, "no header", '"#2"')
    files.expect(BODY, START, VALUES, column="#2")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("load", "loads"), ["no column 'load'", "Did you mean 'loads'"]),
        ("", ["empty"]),
        ("time,load\n", ["has a date and a value"]),
        ("time,load\n2026-01-15 00:00,-\n2026-01-15 01:00,\n", ["'load' has no values"]),
        (CLEAN.replace("1.5", "1,5"), ["line 2", "more cells"]),
        (CLEAN.replace("\n", ",\n").replace("1.5", "1,5"), ["line 2", "more cells"]),
        (CLEAN.replace(",7", ',"7'), ["line 2", "quote"]),
        (CLEAN + "2026-01-15 01:00,9,8\n", ["line 5", "01:00", "value 9", "2 on line 3"]),
        (CLEAN.replace("2026-01-15 01:00", ""), ["line 3", "'2' has no time"]),
        (CLEAN.replace("01-15 02", "02-30 02"), ["line 4", "2026-02-30 02:00", "is no time"]),
        (CLEAN.replace("load", "load [MW]"), ["'MW'", "'unit'"]),
        ("time,load,pv\n,W,W\n" + BODY, ["'W'", "'unit'"]),
        ("<!DOCTYPE html>\n<html>Sign in</html>", ["web page"]),
        ('{"error": "token expired"}', ["JSON"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ["damaged", ".xlsx"]),
        (b"PK\x03\x04 cut short", ["damaged"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 256)), ["not text"]),
    ],
)
def test_what_cannot_be_read_is_named(files, content, words):
    files.refuse(content, *words)


def test_energy_and_power_agree_in_hourly_rows_only(files):
    files.expect(CLEAN.replace("load", "load [kWh]"), START, VALUES)
    files.refuse("time,load [kWh]\n2026-01-15 00:00,1\n2026-01-15 00:15,1\n", "'kWh'", "'unit'")


HOME_ASSISTANT = """entity_id,state,last_changed
sensor.house,1000,2026-01-14T23:00:00.000Z
sensor.house,2000,2026-01-14T23:30:00.123Z
sensor.house,unavailable,2026-01-15T01:00:00.000Z
sensor.house,500,2026-01-15T02:00:00.000Z
sensor.house,unknown,2026-01-15T03:00:00.000Z
sensor.roof,7,2026-01-14T23:10:07.000Z
sensor.roof,8,2026-01-15T00:20:09.000Z
"""


def test_home_assistant_history_is_held_until_it_changes(files):
    expected = [1.5, 2, None, 0.5]
    files.expect(HOME_ASSISTANT, START, expected, unit="W", column="state", where={"entity_id": "sensor.house"})
    files.expect(HOME_ASSISTANT, START, expected, unit="W", column="sensor.house")


def test_times_across_the_top(files):
    export = (
        "entity_id,type,unit,2026-01-14T23:00:00.000Z,2026-01-15T00:00:00.000Z,2026-01-15T01:00:00.000Z\n"
        "sensor.grid,grid_consumption,kWh,1.5,2,3.25\nsensor.roof,solar_production,kWh,0,none at all,1\n"
    )
    files.expect(export, START, VALUES, column="sensor.grid", unit="kWh")
    files.refuse(export, "'kWh'", column="sensor.grid", unit="Wh")
    files.refuse(export, "column 5", "'none at all'", column="sensor.roof", unit="kWh")


@pytest.mark.parametrize("name", ["FI", "Price"])
def test_a_zone_in_the_upper_of_two_header_rows_counts(files, name):
    rows = "".join(f"15.01.2026 0{hour}:00:00;15.01.2026 0{hour + 1}:00:00;{hour},5\n" for hour in range(2))
    content = f"Delivery Start (CET);Delivery End (CET);FI\n;;Price (EUR)\n{rows}"
    files.expect(content, START, [0.0005, 0.0015], column=name, unit="EUR/MWh", zone="Europe/Helsinki")


def test_several_sensors_are_never_mixed(files):
    files.refuse(HOME_ASSISTANT, "where: {'entity_id': 'sensor.house'}", "sensor.roof", column="state")
    files.refuse(HOME_ASSISTANT, "Did you mean 'sensor.house'", column="state", where={"entity_id": "sensor.hous"})
    zones = "time,area,load\n2026-01-15 00:00,DK1,1\n2026-01-15 00:00,DK2,2\n2026-01-15 01:00,DK1,3\n"
    files.refuse(zones, "line 3", "where: {'area': 'DK1'}")
    files.expect(zones, START, [1, 3], where={"area": "dk1"})


def test_influxdb_exports(files):
    bounds = "2026-01-01T00:00:00Z,2026-02-01T00:00:00Z"
    header = (
        "#group,false,false,true,true,false,false,true\n#datatype,string,long,dateTime:RFC3339,,,double,string\n"
        "#default,mean,,,,,,\n,result,table,_start,_stop,_time,_value,_field\n"
    )
    annotated = "\n".join(
        header + "".join(f",,{table},{bounds},2026-01-15T0{hour}:00:00Z,{hour + table},{field}\n" for hour in range(3))
        for table, field in enumerate(["load", "pv"])
    )
    files.expect(annotated, "2026-01-15T00:00Z", [1, 2, 3], column="pv")
    files.refuse(annotated, "'_field'", "where", column="_value")
    plain = "name,tags,time,load\nm,,1768431600000000000,1.5\nm,,1768435200000000000,2\n"
    files.expect(plain, START, [1.5, 2])


def test_grafana_scales_its_units_from_row_to_row(files):
    export = 'sep=,\r\n"Time","load"\r\n2026-01-15 00:00:00,980 W\r\n2026-01-15 01:00:00,1.02 kW\r\n'
    files.expect(export, START, [0.98, 1.02])
    files.refuse(export.replace("1.02 kW", "1.02 K"), "line 4", "'1.02 K'", "unformatted")


def book(**sheets):
    written = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = written.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written


def saved(written):
    content = io.BytesIO()
    written.save(content)
    return content.getvalue()


def hours(*values):
    return [["time", "load"], *([datetime.combine(date(2026, 1, 15), time(hour)), x] for hour, x in enumerate(values))]


def test_a_workbook_has_typed_and_text_cells(files):
    rows = [["Meter 7"], [], *hours(1.234, "2,5", "#N/A", 4)]
    rows[4][0] = datetime.fromisoformat("2026-01-15 00:59:59.995")
    files.expect(saved(book(About=[["Made on", date(2026, 2, 1)]], Data=rows)), START, [1.234, 2.5, None, 4])


def test_a_workbook_with_date_and_time_apart_and_percentages(files):
    written = book(Data=[["day", "time", "load"], *([date(2026, 1, 15), time(hour), 0.25] for hour in range(2))])
    written["Data"]["C2"].number_format = "0%"
    files.expect(saved(written), START, [0.25, 0.0025], unit="%")


def test_a_workbook_whose_day_ends_with_24(files):
    written = book(Data=[["day", "time", "load"], [date(2026, 1, 15), time(23), 1], [date(2026, 1, 15), 1, 2]])
    written["Data"]["B3"].number_format = "hh:mm"
    files.expect(saved(written), "2026-01-15T22:00+01:00", [1, 2])


def test_a_sheet_is_asked_for_where_several_fit(files):
    content = saved(book(North=hours(1, 2), South=hours(3, "many")))
    files.refuse(content, "'North', 'South'", "'sheet'")
    files.expect(content, START, [1, 2], sheet="north")
    files.refuse(content, "sheet 'South', row 3", "'many'", sheet="South")
    files.refuse(content, "Did you mean 'North'", sheet="Nort")


def test_a_text_file_pasted_into_one_column_of_a_workbook(files):
    files.expect(saved(book(Data=[[line] for line in LINES])), START, VALUES)


def test_limits(files):
    files.refuse("time,load\n" + "0,0\n" * (sheets.MOST_ROWS + 1000), "1,000,000 rows")
    files.refuse(CLEAN + ("," * 1000 + "\n") * 10_000, "10,000,000 cells")
    files.refuse(CLEAN + "1," * 1001, "1,000 columns")
    files.refuse(CLEAN + "2026-01-15 03:00,1," + "x" * 200_000, "line 5", "too long")
    with files.path.open("wb") as file:
        file.truncate(sheets.LARGEST_FILE + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        SeriesFiles(ZoneInfo("UTC")).read(FileSource(file=files.path), parse_unit("kW"))


def test_a_workbook_is_measured_before_it_is_unpacked(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(workbook.LARGEST_UNPACKED + 1))
    files.refuse(content.getvalue(), "limit of 100 MB")


def test_a_file_is_parsed_once_until_it_changes_and_columns_fail_alone(files):
    load, pv = (FileSource(file=files.path, column=name) for name in ("load", "pv"))
    unit = parse_unit("kW")
    reader = SeriesFiles(ZoneInfo("UTC"), [(load, unit), (pv, unit)])
    files.path.write_text(CLEAN.replace(",8", ",eight"))
    first = reader.read(load, unit)
    with pytest.raises(InputError, match="eight"):
        reader.read(pv, unit)
    assert reader.read(load, unit) is first
    files.path.write_text(CLEAN)
    assert reader.read(pv, unit).samples.values.tolist() == [7, 8, 9]


def test_damage_gives_a_refusal_or_well_formed_samples_and_never_a_crash(files):
    chance, read = random.Random(0), 0
    texts = [text for text in SAVED.values() if isinstance(text, str)] + [HOME_ASSISTANT.replace("state", "load")]
    for _ in range(400):
        text = chance.choice(texts)
        for _ in range(chance.randint(1, 2)):
            place = chance.randrange(len(text) + 1)
            text = (
                text[:place] + chance.choice(["", *'0129,;.:-+/" \nTZe#²']) + text[place + chance.choice([0, 1, 9]) :]
            )
        with suppress(InputError):
            samples = files.read(text, unit="kWh", counter=chance.random() < 0.3).samples
            assert (samples.starts < samples.ends).all(), text
            assert (samples.ends[:-1] <= samples.starts[1:]).all(), text
            read += 1
    assert read > 50, "too few damaged files were readable to test anything"
