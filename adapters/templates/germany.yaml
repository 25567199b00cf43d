# A German works with a load-profile meter (RLM), which pays for the year's highest quarter of an hour.
# The prices are made up: take them from your network operator's price sheet, for your voltage level.
# The load and the battery are made up, and series.csv is generated: put your own in their place.
version: 1
name: works
timezone: Europe/Berlin
currency: EUR

schedule:
  day_ahead: {step: 15min}              # an hourly plan would not see a quarter of an hour's peak

series:
  spot:
    unit: EUR/MWh
    published: "13:00"
    forecast: {file: series.csv, column: spot}
  load:
    unit: kW
    forecast: {file: series.csv, column: load_forecast}
    actual: {file: series.csv, column: load}

buses:
  main: electricity

assets:
  grid:
    type: grid
    bus: main
    # meter_series: load                # the series of the utility's meter, for gridhelm bill and the peaks so far
    # The sheet has one pair of prices below 2,500 hours of use (the year's kWh over its peak kW), and one from there.
    # Take both the Arbeitspreis and the Leistungspreis from the pair that you expect to end the year in.
    import_price: {series: spot, offset: 0.07}   # the market, and per kWh the Arbeitspreis, levies and tax
    demand_charges:
      leistungspreis:
        price: 140                      # per kW and year
        period: year
        interval: 15min
        # initial_kw: 480               # this year's peak so far
  works: {type: load, bus: main, demand: load}
  battery:
    type: storage
    bus: main
    capacity_kwh: 300
    max_charge_kw: 200
    max_discharge_kw: 200
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min_pct: 10
    soc_initial_pct: 50
    wear_price: 0.03
