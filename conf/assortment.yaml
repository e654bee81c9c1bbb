# shelfwise run assortment --config conf/assortment.yaml ...    Every key is in docs/configuration.md.

# inputs:                          # where your tables or columns have other names
#   transactions:
#     path: exports/till.csv
#     columns: {customer_id: Loyalty No, date: Day}

model:
  history_weeks: 104
  # market_share: 0.3              # if the till lines cover one category only

rules:
  objective: margin                # needs products.unit_cost; the default is revenue
  model: stochastic                # allow for chance in demand; the default is expected
  leftover_cost: 0.2               # of the unit cost, for each unit unsold at the season's end
  season_weeks: 13
  min_display: 2
  max_range: 10                    # products of a category in a store
  # must_carry: [P1001]
  # never_carry: [P1002]

overrides:
  - where: {store_id: [S001, S002], category: Footwear}
    rules: {max_range: 6}
