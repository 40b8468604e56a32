description: >-
  Are the findings true? Each simulated town is read, fitted and explained with no options, and what kstpp says is
  held against what happened.
calibration:
  seed: 1  # The worlds of seed 0 helped to set the defaults.
  workers: 2
  worlds:
    none-300: {count: 30, events: 300}
    none-1000: {count: 30, events: 1000, checks: true}
    none-5000: {count: 45, events: 5000}
    none-20000: {count: 5, events: 20000}
    weak: {count: 30, events: 5000, influences: [excite10, delayed10]}
    inhibited: {count: 30, events: 5000, influences: [inhibit15]}
    strong: {count: 36, events: 5000, influences: [excite30, delayed30], checks: true}
    addresses:
      count: 9
      events: 5000
      backgrounds: [addresses, trend+season+addresses, drift+weekly+addresses]
      influences: [excite30, repeat30, nearby30]
    small: {count: 12, events: 1000, influences: [excite30, delayed30, inhibit15], checks: true}
    large: {count: 3, events: 20000, influences: [excite30, delayed30, inhibit15]}
    aftershocks: {count: 12, events: 2000, backgrounds: [flat, trend, drift], influences: [aftershocks30, aftershocks60]}
    episodes: {count: 8, events: 3000, backgrounds: [episodes], influences: [none, excite30]}
    city: {count: 2, events: 120000, influences: [none, excite30]}
