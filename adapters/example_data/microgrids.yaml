# Three microgrids on one feeder, each with a diesel generator, a battery, renewables and flexible load.
# Efficiencies, state-of-charge limits and generator costs follow Hosseini, Mozafari and Soleymani (2024).
# The sizes are made up, and series.csv is generated: put your own in their place.
version: 1
name: microgrids
timezone: Europe/Berlin
currency: EUR

schedule:
  step: 15min                           # how often the plan is corrected
  horizon: 24h
  day_ahead: {at: ["14:00"], step: 1h}  # when generators and load shifts are committed

# To run the daemon, name your broker:
# mqtt: {host: 127.0.0.1, port: 1883}

series:
  spot:
    unit: EUR/MWh
    published: "13:00"                  # tomorrow's prices are known from then
    forecast: {file: series.csv, column: spot}
  north_load:
    unit: kW
    forecast: {file: series.csv, column: north_load_forecast}
    actual: {file: series.csv, column: north_load}
  north_pv:
    unit: kW
    forecast: {file: series.csv, column: north_pv_forecast}
    actual: {file: series.csv, column: north_pv}
  harbour_load:
    unit: kW
    forecast: {file: series.csv, column: harbour_load_forecast}
    actual: {file: series.csv, column: harbour_load}
  harbour_wind:
    unit: m/s
    forecast: {file: series.csv, column: harbour_wind_forecast}
    actual: {file: series.csv, column: harbour_wind}
  campus_load:
    unit: kW
    forecast: {file: series.csv, column: campus_load_forecast}
    actual: {file: series.csv, column: campus_load}
  campus_pv:
    unit: kW
    forecast: {file: series.csv, column: campus_pv_forecast}
    actual: {file: series.csv, column: campus_pv}

buses:
  feeder: electricity
  north: electricity
  harbour: electricity
  campus: electricity

assets:
  grid:                                 # without export_price, nothing is exported
    type: grid
    bus: feeder
    import_price: {series: spot, scale: 1.19, offset: 0.14}   # tax, and network fees per kWh
    max_import_kw: 9000

  # North: homes with solar roofs.
  north_line: {type: line, from: feeder, to: north, efficiency: 0.98, max_kw: 4000}
  north_critical: {type: load, bus: north, demand: {series: north_load, scale: 0.5}}
  north_flexible:
    type: load
    bus: north
    demand: {series: north_load, scale: 0.5}
    shift: {max_pct: 20}                # may be moved within the day
  north_pv: {type: renewable, bus: north, available: north_pv}
  north_diesel:
    type: generator
    bus: north
    min_kw: 250
    max_kw: 1200
    fuel_price: 0.30                    # per kWh generated
    start_cost: 150
    stop_cost: 100
    min_up: 1h
    min_down: 1h
    daily_energy_kwh: 3000
  north_battery:
    type: storage
    bus: north
    capacity_kwh: 5000
    max_charge_kw: 1500
    max_discharge_kw: 1500
    charge_efficiency: 0.95
    discharge_efficiency: 0.90
    soc_min_pct: 10
    soc_max_pct: 90
    soc_initial_pct: 20                 # for plans and backtests; the daemon reads it from telemetry

  # Harbour: industry with a wind turbine.
  harbour_line: {type: line, from: feeder, to: harbour, efficiency: 0.98, max_kw: 4000}
  harbour_critical: {type: load, bus: harbour, demand: {series: harbour_load, scale: 0.5}}
  harbour_flexible: {type: load, bus: harbour, demand: {series: harbour_load, scale: 0.5}, shift: {max_pct: 20}}
  harbour_wind:
    type: renewable
    bus: harbour
    wind: {speed: harbour_wind, rated_kw: 3000, cut_in_m_per_s: 3, rated_m_per_s: 12, cut_out_m_per_s: 25}
  harbour_diesel:
    type: generator
    bus: harbour
    min_kw: 250
    max_kw: 1500
    fuel_price: 0.30
    start_cost: 150
    stop_cost: 100
    min_up: 1h
    min_down: 1h
    daily_energy_kwh: 3000
  harbour_battery:
    type: storage
    bus: harbour
    capacity_kwh: 4000
    max_charge_kw: 1200
    max_discharge_kw: 1200
    charge_efficiency: 0.95
    discharge_efficiency: 0.90
    soc_min_pct: 10
    soc_max_pct: 90
    soc_initial_pct: 20

  # Campus: offices with a solar field.
  campus_line: {type: line, from: feeder, to: campus, efficiency: 0.98, max_kw: 4000}
  campus_critical: {type: load, bus: campus, demand: {series: campus_load, scale: 0.5}}
  campus_flexible: {type: load, bus: campus, demand: {series: campus_load, scale: 0.5}, shift: {max_pct: 20}}
  campus_pv: {type: renewable, bus: campus, available: campus_pv}
  campus_diesel:
    type: generator
    bus: campus
    min_kw: 250
    max_kw: 1000
    fuel_price: 0.30
    start_cost: 150
    stop_cost: 100
    min_up: 1h
    min_down: 1h
    daily_energy_kwh: 3000
  campus_battery:
    type: storage
    bus: campus
    capacity_kwh: 3000
    max_charge_kw: 1000
    max_discharge_kw: 1000
    charge_efficiency: 0.95
    discharge_efficiency: 0.90
    soc_min_pct: 10
    soc_max_pct: 90
    soc_initial_pct: 20
