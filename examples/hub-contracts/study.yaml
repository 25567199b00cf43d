# The two offers of Hashemi, Sheikh-El-Eslami and Parsa Moghaddam (2014), for the hub in site.yaml.
version: 1
site: site.yaml

first_day: 2025-03-01
last_day: 2026-02-28
seasons: [2025-06-01, 2025-09-01, 2025-12-01]
periods: ["08:00", "20:00"]  # 8 hours off-peak, 12 mid, 4 peak

samples: 1000
scenarios: 30
uncertainty:
  spot: {std_pct: 17}

offers:  # in the order of settlement
  summer_and_autumn: {grid: grid, price: 0.05, max_kw: 100, first_day: 2025-06-01, last_day: 2025-11-30}
  peak_hours: {grid: grid, price: 0.05, max_kw: 150, periods: [{from: "20:00", to: "24:00"}]}
