# A village without a grid: two diesel generators, a battery, sun and wind.
# The sizes are made up, and series.csv is generated: put your own in their place.
version: 1
name: island                            # part of each MQTT topic
timezone: Europe/Berlin                 # days, tariffs and times without an offset are local
currency: EUR

# To run the daemon, name your broker. InfluxDB is optional: it holds series, and records what was done.
# mqtt: {host: 127.0.0.1, port: 1883}
# influx: {url: "http://127.0.0.1:8086", database: energy}

series:
  load:
    unit: kW                            # or W or MW; or Wh, kWh or MWh in each row
    forecast: {file: series.csv, column: load_forecast}   # without it, the daemon and backtests make their own
    actual: {file: series.csv, column: load}
  pv:
    unit: kW
    forecast: {file: series.csv, column: pv_forecast}
    actual: {file: series.csv, column: pv}
  wind_speed:
    unit: m/s                           # at hub height
    forecast: {file: series.csv, column: wind_speed_forecast}
    actual: {file: series.csv, column: wind_speed}

buses:
  village: electricity

assets:
  # Each priority is a load of its own. One without a shed_price is shed last, and that is a violation.
  essential: {type: load, bus: village, demand: {series: load, scale: 0.8}}
  water_heaters:
    type: load
    bus: village
    demand: {series: load, scale: 0.2}
    shed_price: 1.5                     # per kWh that is not served

  pv: {type: renewable, bus: village, available: pv, max_kw: 400}
  turbine: {type: renewable, bus: village, wind: {speed: wind_speed, rated_kw: 150}}

  large_diesel: &diesel
    type: generator
    bus: village
    max_kw: 250
    min_kw: 75                          # it is off, or gives at least this
    fuel_price: 0.38                    # per kWh generated
    running_cost_per_h: 14              # fuel at no load, and upkeep
    start_cost: 10
    min_up: 1h
    min_down: 30min
  small_diesel:
    <<: *diesel                         # the same, but for these keys
    max_kw: 120
    min_kw: 36
    running_cost_per_h: 8
    start_cost: 6

  battery:
    type: storage
    bus: village
    capacity_kwh: 600
    max_charge_kw: 250
    max_discharge_kw: 250
    charge_efficiency: 0.95             # a fraction, each way
    discharge_efficiency: 0.95
    soc_min_pct: 15
    soc_initial_pct: 50                 # for plan and backtest; the daemon starts from telemetry
    wear_price: 0.03                    # per kWh discharged
