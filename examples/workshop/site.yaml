version: 1
name: workshop
timezone: Europe/Dublin
currency: EUR
schedule: {step: 30min, day_ahead: {step: 30min}}  # as the meter reads

series:
  meter: {unit: kWh, actual: {file: meter.csv}}

buses:
  main: electricity

assets:
  grid:
    type: grid
    bus: main
    meter_series: meter
    import_price:
      default: 0.15
      periods: [{from: "08:00", to: "23:00", price: 0.26}]
    demand_charges:
      maximum_demand: {price: 12, interval: 30min}
  workshop: {type: load, bus: main, demand: meter}
  battery:
    type: storage
    bus: main
    capacity_kwh: 120
    max_charge_kw: 50
    max_discharge_kw: 50
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min_pct: 10
    wear_price: 0.03  # per kWh discharged
