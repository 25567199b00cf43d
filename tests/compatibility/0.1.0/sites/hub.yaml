# A works that buys electricity and gas, and makes its heat with a CHP unit, a heat pump and a boiler.
# The sizes are made up, and series.csv is generated: put your own in their place.
version: 1
name: works                             # part of each MQTT topic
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
  load:
    unit: kW                            # or W or MW; or Wh, kWh or MWh in each row
    forecast: {file: series.csv, column: load_forecast}   # without it, the daemon and backtests make their own
    actual: {file: series.csv, column: load}
  heat:
    unit: kW
    forecast: {file: series.csv, column: heat_forecast}
    actual: {file: series.csv, column: heat}
  sun:
    unit: W/m2                          # in the plane of the panels
    forecast: {file: series.csv, column: sun_forecast}
    actual: {file: series.csv, column: sun}

buses:                                  # one for each carrier
  power: electricity
  gas: gas
  heat: {carrier: heat, vent: true}     # a surplus of heat may be released

assets:
  grid:
    type: grid
    bus: power
    import_price: {series: spot, offset: 0.08}   # per kWh: the market, and network fees
    export_price: spot
    max_import_kw: 1000
    max_export_kw: 500
  gas_supply: {type: grid, bus: gas, import_price: 0.07}

  machines: {type: load, bus: power, demand: load}
  heating: {type: load, bus: heat, demand: heat}
  pv: {type: renewable, bus: power, solar: {irradiance: sun, area_m2: 1500, efficiency: 0.19}}

  # A converter's limits and costs refer to its output at `bus`. Efficiencies are per kWh of `input`.
  chp:
    type: converter
    input: gas
    bus: power
    efficiency: 0.38
    byproducts: {heat: 0.48}
    max_kw: 300
    min_kw: 150                         # it is off, or gives at least this
    running_cost_per_h: 6
    start_cost: 15
    min_up: 2h
  heat_pump: {type: converter, input: power, bus: heat, efficiency: 3, max_kw: 300}
  boiler: {type: converter, input: gas, bus: heat, efficiency: 0.92, max_kw: 1200}

  tank:
    type: storage
    bus: heat
    capacity_kwh: 1500
    max_charge_kw: 400
    max_discharge_kw: 400
    loss_pct_per_h: 0.3
    soc_initial_pct: 50                 # for plan and backtest; the daemon starts from telemetry
