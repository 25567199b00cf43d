# A Norwegian home, whose monthly capacity fee follows the mean of its three highest hours on different days.
# The network's prices are Elvia's from July 2026, with VAT. Take your own network company's.
# The spot price, the load and the battery are made up, and series.csv is generated: put your own in their place.
version: 1
name: home
timezone: Europe/Oslo
currency: NOK
holidays: {country: "NO"}

series:
  spot:
    unit: NOK/MWh
    published: "13:00"
    forecast: {file: series.csv, column: spot}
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
    import_price:
      series: spot
      scale: 1.25                       # VAT
      offset:                           # the network's energiledd, with VAT. Add levies and your supplier's mark-up
        default: 0.21
        periods:
          - {from: "06:00", to: "22:00", days: [mon, tue, wed, thu, fri], price: 0.36}
    demand_charges:
      kapasitetsledd:
        interval: 1h
        peaks: 3
        bands:                          # exactly 5 kW is in the band above, so each ends just below its edge
          - {up_to_kw: 1.99, cost: 150}
          - {up_to_kw: 4.99, cost: 250}
          - {up_to_kw: 9.99, cost: 420}
          - {up_to_kw: 14.99, cost: 585}
          - {up_to_kw: 19.99, cost: 755}
          - {up_to_kw: 24.99, cost: 925}
          - {up_to_kw: 49.99, cost: 1760}
          - {up_to_kw: 74.99, cost: 2600}
          - {up_to_kw: 99.99, cost: 3440}
          - {cost: 6800}
  house: {type: load, bus: main, demand: load}
  battery:
    type: storage
    bus: main
    capacity_kwh: 10
    max_charge_kw: 5
    max_discharge_kw: 5
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min_pct: 10
    soc_initial_pct: 50
    wear_price: 0.3
