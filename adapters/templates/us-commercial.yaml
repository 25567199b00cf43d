# An office on a US commercial rate, with time-of-use energy and demand charges and a ratchet.
# rate.json is an invented rate: replace it by your own from the OpenEI Utility Rate Database.
# The load and the battery are made up, and series.csv is generated: put your own in their place.
version: 1
name: office
timezone: America/Denver
currency: USD
# The database has no holidays. List those that your rate sheet prices like a weekend:
# holidays: {dates: ["2026-11-26", "2026-12-25"]}

schedule:
  day_ahead: {step: 15min}              # an hourly plan would not see a quarter of an hour's peak

series:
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
    tariff:
      urdb: rate.json
      # past_kw: [310, 365, 402]        # for the ratchet: the peaks on your last invoices, newest first
    billing_day: 1                      # the day on which your invoice's period begins
  office: {type: load, bus: main, demand: load}
  battery:
    type: storage
    bus: main
    capacity_kwh: 400
    max_charge_kw: 150
    max_discharge_kw: 150
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min_pct: 10
    soc_initial_pct: 50
    wear_price: 0.03
