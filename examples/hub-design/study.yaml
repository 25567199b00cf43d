# Six technologies for the hub in site.yaml, after Hemmati, Ghaderi and Ghazizadeh (2018).
# The method is the paper's. The sizes and costs are our own: plausible, but no quotation.
version: 1
site: site.yaml

years: 10
discount_rate_pct: 5
risk: {weight: 0.25, confidence: 0.9}

days:  # a working day and a weekend day of each season
  - {day: 2025-01-17, weight: 64}
  - {day: 2025-01-18, weight: 26}
  - {day: 2025-04-11, weight: 66}
  - {day: 2025-04-12, weight: 26}
  - {day: 2025-07-18, weight: 66}
  - {day: 2025-07-19, weight: 26}
  - {day: 2025-10-17, weight: 65}
  - {day: 2025-10-18, weight: 26}

scenarios: 25
uncertainty:
  power_demand: {std_pct: 8, level_std_pct: 5}
  heat_demand: {std_pct: 10, level_std_pct: 5}
  wind_speed: {std_pct: 57}  # a Weibull distribution of shape 1.84
  irradiance: {std_pct: 35}
  spot: {std_pct: 15, level_std_pct: 20}
  gas_price: {level_std_pct: 35}

# Harm other than CO₂, whose price is in the site file.
external_prices: {grid: 0.015, gas_supply: 0.003, wood_supply: 0.006, wind: 0.001}

candidates:
  gas_chp:
    unit: {type: converter, bus: power, input: gas, max_kw: 400, efficiency: 0.4, byproducts: {heat: 0.45}, fuel_price: 0.01}
    max_units: 12
    investment: 440000
    fixed_cost_per_year: 8000
    life_years: 15
    salvage_pct: 10
    external: {investment: 25000, disposal_pct: 10}
  biomass_chp:
    unit: {type: converter, bus: power, input: wood, max_kw: 250, efficiency: 0.25, byproducts: {heat: 0.58}, fuel_price: 0.015}
    max_units: 12
    investment: 950000
    fixed_cost_per_year: 22000
    life_years: 20
    salvage_pct: 10
    external: {investment: 35000, disposal_pct: 10}
  boiler:
    unit: {type: converter, bus: heat, input: gas, max_kw: 400, efficiency: 0.92}
    max_units: 20
    investment: 45000
    fixed_cost_per_year: 900
    life_years: 20
    salvage_pct: 10
    external: {investment: 3000, disposal_pct: 10}
  wind:
    unit: {type: renewable, bus: power, wind: {speed: wind_speed, rated_kw: 250, curve: cubic}}
    max_units: 60
    investment: 480000
    fixed_cost_per_year: 11000
    life_years: 20
    salvage_pct: 10
    external: {investment: 20000, disposal_pct: 10}
  pv:
    unit: {type: renewable, bus: power, solar: {irradiance: irradiance, area_m2: 1000, efficiency: 0.19}}
    max_units: 80
    investment: 190000
    fixed_cost_per_year: 2500
    life_years: 25
    salvage_pct: 10
    external: {investment: 18000, disposal_pct: 10}
  battery:
    unit:
      type: storage
      bus: power
      capacity_kwh: 500
      max_charge_kw: 250
      max_discharge_kw: 250
      charge_efficiency: 0.95
      discharge_efficiency: 0.95
      soc_min_pct: 10
    max_units: 40
    investment: 110000
    fixed_cost_per_year: 1200
    life_years: 15
    salvage_pct: 10
    external: {investment: 8000, disposal_pct: 10}
