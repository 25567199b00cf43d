"""Generated series for the demo, the templates and the examples. None of it was measured anywhere."""

from pathlib import Path

from gridhelm.adapters.example_data.series import ExampleSeries, Profile, synthetic_series, write_series_csv

MICROGRIDS_SITE = Path(__file__).with_name("microgrids.yaml")
"""Three networked microgrids. The file reads `MICROGRIDS_PROFILES` from a series.csv beside it."""

MICROGRIDS_PROFILES = {
    "spot": Profile("price", 110),
    "north_load": Profile("homes", 2600),
    "north_pv": Profile("pv", 4200),
    "harbour_load": Profile("industry", 3000),
    "harbour_wind": Profile("wind_speed", 7),
    "campus_load": Profile("offices", 2200),
    "campus_pv": Profile("pv", 3600),
}

__all__ = [
    "MICROGRIDS_PROFILES",
    "MICROGRIDS_SITE",
    "ExampleSeries",
    "Profile",
    "synthetic_series",
    "write_series_csv",
]
