# shelfwise run omnichannel --config conf/omnichannel.yaml ...    Every key is in docs/configuration.md.

zones:
  reach_km: 80               # orders from further than this from any store are online-only

rules:
  min_volume: 0.98           # of the volume at today's prices
  max_mean_price: 1.02       # of today's mean price
  min_margin: 0.1
  min_change: 0.02           # a smaller change is not worth relabelling
  match_prices: if_cheap     # one price in store and online, where that costs under 1% of profit
  match_threshold: 0.01
  gaps:
    - {channel: online, other: store, at_most: 0}    # online is never dearer
  # fixed_channels: [store]  # reprice online alone, between weekly runs
