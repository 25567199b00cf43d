# A Flemish home with a digital meter, on the capacity tariff.
# The prices are made up: take them from your contract and your network area's tariff sheet.
# The load and the battery are made up, and series.csv is generated: put your own in their place.
version: 1
name: home
timezone: Europe/Brussels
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
    import_price: {series: spot, scale: 1.06, offset: 0.13}   # the market with VAT, and fees and levies per kWh
    demand_charges:
      # The invoice takes the mean of the last twelve months' peaks. Each peak is in that mean for twelve months,
      # so in all it costs a twelfth of the yearly price, which is charged here in its own month.
      capaciteitstarief:
        price: 4.5                      # 54 per kW and year, over 12
        interval: 15min
        min_kw: 2.5
  house: {type: load, bus: main, demand: load}
  battery:
    type: storage
    bus: main
    capacity_kwh: 10
    max_charge_kw: 5
    max_discharge_kw: 5
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min_pct: 10
    soc_initial_pct: 50
    wear_price: 0.03
