# An energy hub in bad weather, on the parameters of Khodadadi, Abedinzadeh, Alipour and Pouladi (2023).
# Lines marked "ours" are not from the paper. Nor are the series: generate.py makes them up, for 8 to 19 January 2026.
# A storm crosses on the 15th, and takes the grid out from 13:00 to 19:00.
#
#   gridhelm plan examples/storm-hub/site.yaml --day 2026-01-15
#   gridhelm pareto examples/storm-hub/site.yaml --day 2026-01-15
#   gridhelm backtest examples/storm-hub/site.yaml --from 2026-01-15 --to 2026-01-16
version: 1
name: storm-hub
timezone: America/New_York
currency: USD

resilience:
  lost_energy_price: 10 # ours: a kWh of critical load

series:
  spot:
    unit: USD/MWh
    forecast: {file: series.csv, column: spot}
  power_demand:
    unit: kW
    forecast: {file: series.csv, column: power_demand_forecast}
    actual: {file: series.csv, column: power_demand}
  heat_demand:
    unit: kW
    forecast: {file: series.csv, column: heat_demand_forecast}
    actual: {file: series.csv, column: heat_demand}
  gas_demand:
    unit: kW
    forecast: {file: series.csv, column: gas_demand_forecast}
    actual: {file: series.csv, column: gas_demand}
  water_demand:
    unit: kW
    forecast: {file: series.csv, column: water_demand_forecast}
    actual: {file: series.csv, column: water_demand}
  wind_speed:
    unit: m/s
    forecast: {file: series.csv, column: wind_speed_forecast}
    actual: {file: series.csv, column: wind_speed}
  lightning:
    unit: strikes/h
    forecast: {file: series.csv, column: lightning_forecast}
    actual: {file: series.csv, column: lightning}
  grid_out:
    unit: fraction
    actual: {file: series.csv, column: grid_out}

buses:
  power: electricity
  heat: {carrier: heat, vent: true}
  gas: gas
  water: water

assets:
  grid:
    type: grid
    bus: power
    import_price: spot
    max_import_kw: 1800
    outage:
      wind_speed: wind_speed
      lightning: lightning
      exposure: 0.3 # ours
      repair: 4h
      storm_repair: 6h
      actual: grid_out
  gas_supply: {type: grid, bus: gas, import_price: 0.06, max_import_kw: 1800}
  water_supply: {type: grid, bus: water, import_price: 0.04, max_import_kw: 1000}

  chp:
    type: converter
    input: gas
    bus: power
    efficiency: 0.40
    byproducts: {heat: 0.35}
    max_kw: 800
    min_kw: 160 # ours, like the start cost: the paper's unit needs no starting
    start_cost: 10
  boiler: {type: converter, input: gas, bus: heat, efficiency: 0.85, max_kw: 800}
  turbine:
    type: renewable
    bus: power
    wind: {speed: wind_speed, rated_kw: 400, cut_in_m_per_s: 4, rated_m_per_s: 10, cut_out_m_per_s: 22, curve: quadratic}

  battery:
    type: storage
    bus: power
    capacity_kwh: 300 # the paper's 15 to 270 kWh
    soc_min_pct: 5
    soc_max_pct: 90
    soc_initial_pct: 5
    soc_final_pct: 5
    min_charge_kw: 15
    max_charge_kw: 270
    min_discharge_kw: 15
    max_discharge_kw: 270
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
    charge_price: 0.02
    wear_price: 0.02
  heat_store:
    type: storage
    bus: heat
    capacity_kwh: 200 # the paper's 10 to 180 kWh
    soc_min_pct: 5
    soc_max_pct: 90
    soc_initial_pct: 5
    soc_final_pct: 5
    min_charge_kw: 10
    max_charge_kw: 180
    min_discharge_kw: 10
    max_discharge_kw: 180
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
    charge_price: 0.02
    wear_price: 0.02

  # Ours: the split of the electric demand. As in the paper, two fifths of the whole may be shed and one fifth shifted.
  essential: {type: load, bus: power, demand: {series: power_demand, scale: 0.5}}
  ordinary:
    type: load
    bus: power
    demand: {series: power_demand, scale: 0.5}
    shift: {max_pct: 40}
    shed_price: {series: spot, scale: 4}
    max_shed_pct: 80
  heating: {type: load, bus: heat, demand: heat_demand}
  cooking: {type: load, bus: gas, demand: gas_demand}
  taps: {type: load, bus: water, demand: water_demand}
