# shelfwise run seasonal --config conf/seasonal.yaml ...    Every key is in docs/configuration.md.

model:
  period_days: 7
  prior:                     # for a category with no past seasons, which is otherwise held
    elasticity: 2.5
    sell_through: 0.6

rules:
  lowest_share: 0.4          # of the list price
  endings: [0.99]
  max_step: 0.3
  max_changes: 3
  min_periods_between_changes: 2
  # one_price: true
  # sell_through_target: 0.9
