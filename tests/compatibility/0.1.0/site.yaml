version: 1
name: farm
timezone: Europe/Berlin
currency: EUR
schedule: {horizon: 4h}
series:
  load:
    unit: kW
    forecast: {file: series.csv, column: forecast}
    actual: {file: series.csv, column: measured}
buses: {main: electricity}
assets:
  grid:
    type: grid
    bus: main
    import_price:
      default: 0.3
      periods: [{from: "10:00", to: "10:15", price: 0.05}, {from: "12:00", to: "13:00", price: 0.6}]
    export_price: 0.04
    max_import_kw: 100
    max_export_kw: 100
    peak_price: 10
  load: {type: load, bus: main, demand: load, shift: {max_pct: 10}}
  battery:
    type: storage
    bus: main
    capacity_kwh: 100
    max_charge_kw: 50
    max_discharge_kw: 50
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min_pct: 10
    soc_max_pct: 90
    soc_initial_pct: 50
  diesel: {type: generator, bus: main, min_kw: 30, max_kw: 100, fuel_price: 0.5, min_up: 1h, daily_energy_kwh: 500}
  pump: {type: job, bus: main, min_kw: 10, max_kw: 10}
