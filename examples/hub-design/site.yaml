# An industrial estate that buys power and gas. Every figure here is our own: plausible, but measured nowhere.
# series.csv holds eight typical days, written by make_series.py.
version: 1
name: hub
timezone: Europe/Berlin
currency: EUR

schedule: {step: 1h}
control: {co2_price: 0.12}

series:
  power_demand: {unit: kW, forecast: &power {file: series.csv, column: power_demand}, actual: *power}
  heat_demand: {unit: kW, forecast: &heat {file: series.csv, column: heat_demand}, actual: *heat}
  wind_speed: {unit: m/s, forecast: &wind {file: series.csv, column: wind_speed}, actual: *wind}
  irradiance: {unit: W/m2, forecast: &sun {file: series.csv, column: irradiance}, actual: *sun}
  spot: {unit: EUR/MWh, forecast: &spot {file: series.csv, column: spot}, actual: *spot}
  gas_price: {unit: EUR/MWh, forecast: &gas {file: series.csv, column: gas_price}, actual: *gas}

buses:
  power: electricity
  heat: {carrier: heat, vent: true}
  gas: gas
  wood: biomass

assets:
  grid:
    type: grid
    bus: power
    import_price: {series: spot, offset: 0.05}
    max_import_kw: 2500
    co2_kg_per_kwh: 0.38
  gas_supply: {type: grid, bus: gas, import_price: gas_price, co2_kg_per_kwh: 0.2}
  wood_supply: {type: grid, bus: wood, import_price: 0.033, co2_kg_per_kwh: 0.03}

  # Four fifths of each demand are fixed in time, and lost at `shed_price` if they cannot be met.
  power_load: {type: load, bus: power, demand: {series: power_demand, scale: 0.8}, shed_price: 5}
  heat_load: {type: load, bus: heat, demand: {series: heat_demand, scale: 0.8}, shed_price: 2}

  # The last fifth is a daily block of energy, free to fall in any hour.
  flexible_power:
    type: job
    bus: power
    max_kw: 3000
    runs:
      - {days: [mon, tue, wed, thu, fri], energy_kwh: 18500}
      - {days: [sat, sun], energy_kwh: 13000}
  flexible_heat:
    type: job
    bus: heat
    max_kw: 4000
    runs:
      - {months: [12, 1, 2], energy_kwh: 21000}
      - {months: [3, 4, 5, 9, 10, 11], energy_kwh: 11000}
      - {months: [6, 7, 8], energy_kwh: 3000}
