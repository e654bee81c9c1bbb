# shelfwise run seasonal --config conf/seasonal.yaml ...    Every key is in docs/configuration.md.

model:
  period_days: 7
  prior:                     # for a category with no past seasons, which is otherwise held
    elasticity: 2.5
    sell_through: 0.6

baseline:                    # what you would do without the job; the gain is measured against it
  markdowns: [0.2, 0.35, 0.5]
  after: [0.3, 0.5, 0.7]     # of the season

rules:
  lowest_share: 0.4          # of the list price
  endings: [0.99]
  max_step: 0.3
  max_changes: 3
  min_periods_between_changes: 2
  # one_price: true
  # sell_through_target: 0.9
