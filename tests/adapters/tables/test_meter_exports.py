"""Registers, stacked tables, fillers, Home Assistant's statistics and older workbooks. All values are made up."""

import io
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from gridhelm.adapters.sources.file import FileColumn
from gridhelm.adapters.tables import SeriesFiles
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.file_source import FileSource

START = "2026-01-15T00:00+01:00"


def hourly(header, *rows):
    return f"time,{header}\n" + "".join(f"2026-01-15 {hour:02}:00,{row}\n" for hour, row in enumerate(rows))


def test_an_idle_register_is_zero_and_a_silent_meter_is_missing(files):
    files.expect(hourly("a,b", "1,", "0,", ",", ",3", ",4", "5,"), START, [1, 0, None, 3, 4, 5], column=["a", "b"])
    files.expect(hourly("a,b", "1,2", ",3", "4,5", "6,7"), START, [3, None, 9, 13], column=["a", "b"])
    files.refuse(hourly("a,b", "1,", "2,"), "'b'", "no values", column=["a", "b"])


def test_counters_are_added_after_their_resets_are_taken_out(files):
    content = hourly("a,b", "100,50", "102,53", "104,56", "2,59", "4,62", "6,65")
    files.expect(content, START, [5] * 5, column=["a", "b"], unit="kWh", counter=True)
    idle = hourly("a,b", "100,", "102,", "105,", ",50", ",54", ",59")
    files.expect(idle, START, [2, 3, 0, 4, 5], column=["a", "b"], unit="kWh", counter=True)


def test_sensors_that_write_at_their_own_moments_are_added_over_time(files):
    rows = "".join(
        f"{name},{value},2026-01-15 0{hour}:{minute}\n"
        for hour in range(4)
        for name, value, minute in (("a", 1, "00"), ("b", 2, "30"))
    )
    files.expect("sensor,value,time\n" + rows, "2026-01-15T00:30+01:00", [3] * 7, 30, column=["a", "b"])


def test_prices_in_rows_are_never_added(files):
    content = "time,area,load\n2026-01-15 00:00,DK1,1\n2026-01-15 00:00,DK2,2\n"
    files.refuse(content, "line 3", "value 2", unit="EUR/kWh", where={"area": ["DK1", "DK2"]})


def test_the_advice_for_registers_in_rows_names_them_all(files):
    rows = [
        f"2026-01-15 0{hour}:00,{way} {'Night' if hour < 2 else 'Day'},{hour * (way == 'Import')}\n"
        for hour in range(4)
        for way in ("Import", "Export")
    ]
    content = "time,Register,load\n" + "".join(rows)
    files.expect(content, START, [0, 1, 2, 3], **files.advice(content))


def test_the_only_column_of_values_needs_no_name(files):
    files.expect(hourly("Meter number,kWh,Status,Note", "4711,1,0,a", "4711,2,0,b"), START, [1, 2], column=None)
    files.expect("Exported,2026-02-01,3\n" + hourly("kWh", 1, 2), START, [1, 2], column=None)
    content = hourly("in,out", "1,7", "2,8")
    files.expect(content, START, [7, 8], **files.advice(content, choice=1, column=None))


ELECTRIC = "TYPE,DATE,START TIME,END TIME,USAGE,UNITS\n" + "".join(
    f"Electric usage,2026-01-15,0{hour}:00,0{hour}:59,{hour + 1},kWh\n" for hour in range(3)
)


def test_stacked_tables_that_share_a_column(files):
    content = ELECTRIC + "\nAccount,12345\n\nTYPE,DATE,USAGE,UNITS\nGas usage,2026-01-15,9,therms\n"
    files.expect(content, START, [1, 2, 3], **files.advice(content, column="USAGE"))
    meters = ELECTRIC + "\nService,2\n" + ELECTRIC.replace(",kWh", "0,kWh")
    files.expect(meters, START, [1, 2, 3], **files.advice(meters, column="USAGE"))
    files.expect(meters, START, [10, 20, 30], column="USAGE", where={"stacked": "table 2"})


def test_a_table_for_each_day_and_direction(files):
    content = "Energy Usage Information\n" + "".join(
        f"\nData for period starting: 2026-01-{day} 00:00:00 for 24 hours\n"
        f"Energy {way} time period,Usage {way}(Real energy in kilowatt-hours),Reading quality\n"
        + "".join(
            f'"2026-01-{day} {hour:02}:00:00\u00a0to\u00a0'
            f'2026-01-{day + hour // 23} {(hour + 1) % 24:02}:00:00","{value}",""\n'
            for hour in range(24)
        )
        for day in (15, 16)
        for way, value in (("Delivered", day), ("Received", 0.5))
    )
    files.expect(content, START, [15] * 24 + [16] * 24, column="Usage Delivered", unit="kWh")
    files.expect(content, START, [0.5] * 48, column="Usage Received", unit="kWh")
    files.refuse(content, "'Usage Delivered", "'Usage Received", column=None)


def test_a_later_table_of_another_register_is_not_read_under_the_first_header(files):
    content = hourly("1.8.0 kWh", 1, 2) + "time,2.8.0 kWh\n2026-01-15 02:00,9\n2026-01-15 03:00,8\n"
    files.expect(content, START, [1, 2], column="1.8.0 kWh")
    files.expect(content, "2026-01-15T02:00+01:00", [9, 8], column="2.8.0 kWh")


def test_a_table_whose_columns_are_in_another_order(files):
    files.expect(hourly("load,pv", "1,7", "2,8") + "time,pv,load\n2026-01-15 02:00,9,3\n", START, [1, 2, 3])


@pytest.mark.parametrize("unit", ["$/MWHr", "US$/MWh", "EUR per MWh", "€/MW·h", "¢/kWh"])
def test_units_as_headings_spell_them(files, unit):
    files.refuse(hourly(f"load ({unit})", 1, 2), unit, "'unit'", unit="USD/kWh")


def test_a_column_of_units(files):
    files.refuse(ELECTRIC, "'kWh'", "'unit'", column="USAGE", unit="Wh")


def test_a_start_and_an_end_column_are_no_equals(files):
    def spans(*pairs):
        return "a,b,load\n" + "".join(f"2026-01-15 {start},2026-01-15 {end},1\n" for start, end in pairs)

    chained = spans(("00:00", "01:00"), ("01:00", "02:00"), ("02:00", "03:00"), ("04:00", "05:00"))
    files.expect(chained, START, [1, 1, 1, None, 1])
    inclusive = spans(("00:00", "00:59"), ("01:00", "01:59"))
    files.expect(inclusive, START, [1, 1], **files.advice(inclusive))


def spring(*rows):
    return "time,load\n" + "".join(f"2026-03-29 {row}\n" for row in rows)


def test_fillers_in_the_skipped_hour_are_left_out(files):
    start = "2026-03-29T00:00Z"
    assert "fillers" in files.expect(spring("01:00,1", "02:00,0", "03:00,2"), start, [1, 2])
    lone = spring("01:00,1", "01:30,2", "02:00,9", "03:00,3", "03:30,4")
    assert "add up to 9" in files.expect(lone, start, [1, 2, 3, 4], 30)
    with_autumn = spring("01:00,1", "02:00,9", "03:00,2") + "2026-10-25 02:00,3\n2026-10-25 02:00,4\n"
    assert files.read(with_autumn).samples.values.tolist() == [1, 2, 3, 4]
    ends = spring("01:30,1", "02:00,2", "02:30,0", "03:00,0", "03:30,3", "04:00,4")
    files.expect(ends, start, [1, 2, 3, 4], 30, stamps="end")


def test_end_stamps_show_where_the_clocks_skip(files):
    content = spring("01:30,1", "02:00,2", "03:30,3", "04:00,4")
    assert "its end" in files.expect(content, "2026-03-29T00:00Z", [1, 2, 3, 4], 30)


@pytest.mark.parametrize(
    ("choice", "start", "values"), [(0, "01:00Z", [0, 0, 0, 5]), (1, "00:00Z", [0, 0, 0, 5]), (2, "00:00Z", [0, 0, 5])]
)
def test_zeros_among_zeros_do_not_show_the_zone(files, choice, start, values):
    content = spring("01:00,0", "02:00,0", "03:00,0", "04:00,5")
    files.expect(content, f"2026-03-29T{start}", values, **files.advice(content, choice=choice))


def history(day, *rows):
    return "entity_id,state,last_changed\n" + "".join(
        f"sensor.a,{state},{day}T{clock}:00.000Z\n" for clock, state in rows
    )


COUNTER = {"column": "sensor.a", "unit": "kWh", "counter": True}


@pytest.mark.parametrize(("day", "guess", "other"), [("2024-06-10", "01", "00"), ("2026-06-10", "00", "01")])
def test_statistics_that_do_not_show_their_stamps_say_so(files, day, guess, other):
    content = history(day, ("00:00", 10), ("01:00", 11), ("02:00", 13), ("03:00", 16))
    notes = files.expect(content, f"{day}T{guess}:00Z", [1, 2, 3], **COUNTER)
    assert "cannot tell" in notes
    assert files.expect(content, f"{day}T{other}:00Z", [1, 2, 3], **COUNTER, **files.keys_in(notes)) == ""


@pytest.mark.parametrize("day", ["2024-06-10", "2026-06-10"])
def test_the_states_that_follow_show_how_statistics_are_stamped(files, day):
    states = ("03:30", 17), ("03:45", 17.5), ("04:15", 18.5), ("05:00", 20)
    by_start = history(day, ("00:00", 10), ("01:00", 13), ("02:00", 16), ("03:00", 18), *states)
    by_end = history(day, ("01:00", 10), ("02:00", 13), ("03:00", 16), *states)
    for content in (by_start, by_end):
        assert files.expect(content, f"{day}T01:00Z", [3, 3, 2, 2], **COUNTER) == ""


def test_hourly_means_stamped_with_their_end(files):
    content = history("2026-06-10", ("01:00", 1), ("02:00", 2), ("03:00", 3), ("03:30", 5), ("04:00", "unknown"))
    files.expect(content, "2026-06-10T00:00Z", [1, 2, 3, 4], column="sensor.a")


def test_a_gap_that_the_limit_on_holding_causes_names_it(files):
    files.path.write_text(
        "time,load\n" + "".join(f"2026-01-15 {at},1\n" for at in ("00:00", "00:10", "00:20", "00:30", "09:00"))
    )
    spec, zone = FileSource(file=files.path, gaps="hold", hold_for="2h"), ZoneInfo("UTC")
    source, four = FileColumn(spec, parse_unit("kW"), SeriesFiles(zone), zone), 1768449600
    assert not len(source.read(four, four + 3600))
    assert "'hold_for', which is 2h" in source.why_missing(four, four + 3600, True)


def test_an_xls_workbook(files):
    content = Path(__file__).with_name("meter.xls").read_bytes()  # dates, times of day, numbers and percentages
    files.expect(content, START, [1.234, 2, 3.5])
    files.expect(content, START, [0.25] * 3, **files.advice(content, column="share", unit="%"))
    files.refuse(content[:1000], "damaged")


def ods(repeated):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(kind, value):
        name = {"float": "value", "string": "string-value", "date": "date-value"}[kind]
        return f'<table:table-cell office:value-type="{kind}" office:{name}="{value}"/>'

    rows = row(cell("string", "time"), cell("string", "load")) + "".join(
        row(cell("date", time), cell("float", value))
        for time, value in (("2026-01-15", 1.234), ("2026-01-15T01:00:00", 2))
    )
    empty = (
        '<table:table-row table:number-rows-repeated="1048570">'
        f'<table:table-cell table:number-columns-repeated="90" {repeated}/></table:table-row>'
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table")
    )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Data">'
            f"{rows}{empty}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


def test_an_ods_workbook(files):
    files.expect(ods(""), START, [1.234, 2])


def test_a_workbook_that_would_fill_the_memory_is_refused(files):
    files.refuse(ods('office:value-type="float" office:value="1"'), "too large")
