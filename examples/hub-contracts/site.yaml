# The hub of Hashemi, Sheikh-El-Eslami and Parsa Moghaddam (2014), with its equipment, gas prices and power demand.
# The heat demand and the spot price are generated, by make_series.py. The store's rates are our own.
version: 1
name: hub
timezone: UTC
currency: EUR

schedule: {step: 1h}

series:
  power_demand: {unit: kW, forecast: &power {file: series.csv, column: power_demand}, actual: *power}
  heat_demand: {unit: kW, forecast: &heat {file: series.csv, column: heat_demand}, actual: *heat}
  spot: {unit: ct/kWh, forecast: &spot {file: series.csv, column: spot}, actual: *spot}

buses:
  feeder: electricity
  power: electricity
  gas: gas
  heat: heat

assets:
  grid: {type: grid, bus: feeder, import_price: spot, max_import_kw: 390}
  gas_supply:
    type: grid
    bus: gas
    import_price:
      default: 0.045
      periods:
        - {months: [3, 4, 5], price: 0.038}
        - {months: [6, 7, 8], price: 0.035}
        - {months: [9, 10, 11], price: 0.04}
  transformer: {type: converter, bus: power, input: feeder, efficiency: 0.9, max_kw: 350}
  chp: {type: converter, bus: power, input: gas, efficiency: 0.4, byproducts: {heat: 0.3}, max_kw: 750}
  furnace: {type: converter, bus: heat, input: gas, efficiency: 0.8, max_kw: 400}
  gas_store:
    type: storage
    bus: gas
    capacity_kwh: 56800  # 5,000 m³ at 11.36 kWh each
    max_charge_kw: 500
    max_discharge_kw: 500
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
  power_load: {type: load, bus: power, demand: power_demand}
  heat_load: {type: load, bus: heat, demand: heat_demand}
