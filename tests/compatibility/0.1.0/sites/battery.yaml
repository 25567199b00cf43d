# A building with solar panels and one battery, on a tariff that follows the day-ahead market.
# The sizes are made up, and series.csv is generated: put your own in their place.
version: 1
name: building                          # part of each MQTT topic
timezone: Europe/Berlin                 # days, tariffs and times without an offset are local
currency: EUR

# To run the daemon, name your broker. InfluxDB is optional: it holds series, and records what was done.
# mqtt: {host: 127.0.0.1, port: 1883}
# influx: {url: "http://127.0.0.1:8086", database: energy}

series:
  spot:
    unit: EUR/MWh                       # as the file has it
    published: "13:00"                  # tomorrow's prices are known from then
    forecast: {file: series.csv, column: spot}
    # forecast: {measurement: prices, field: value, tags: {zone: DE}}   # or from InfluxDB
  load:
    unit: kW                            # or W or MW; or Wh, kWh or MWh in each row
    forecast: {file: series.csv, column: load_forecast}   # without it, the daemon and backtests make their own
    actual: {file: series.csv, column: load}              # for a meter's running total, add counter: true
  pv:
    unit: kW
    forecast: {file: series.csv, column: pv_forecast}
    actual: {file: series.csv, column: pv}

buses:
  main: electricity

assets:
  grid:
    type: grid
    bus: main
    import_price: {series: spot, scale: 1.19, offset: 0.14}   # per kWh: the market, tax, and network fees
    export_price: 0.06                  # without it, nothing is exported
    max_import_kw: 150
    max_export_kw: 100
    # peak_price: 12                    # per kW of each month's highest import
  demand: {type: load, bus: main, demand: load}
  pv: {type: renewable, bus: main, available: pv, max_kw: 150}
  battery:
    type: storage
    bus: main
    capacity_kwh: 200
    max_charge_kw: 100
    max_discharge_kw: 100
    charge_efficiency: 0.95             # a fraction, each way
    discharge_efficiency: 0.95
    soc_min_pct: 10
    soc_max_pct: 95
    soc_initial_pct: 50                 # for plan and backtest; the daemon starts from telemetry
    wear_price: 0.03                    # per kWh discharged: the battery cycles only where it earns more
