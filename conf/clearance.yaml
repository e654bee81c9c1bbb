# shelfwise run clearance --config conf/clearance.yaml ...    Every key is in docs/configuration.md.

model:
  estimator: dynamic         # or paper, the two-stage regression
  prior_elasticity: -2       # what a first season, or a thin group, leans on

rules:
  max_price_points: 5
  min_first_markdown: 0.3
  min_stock_per_price: 20    # units behind each sign
  # max_leftover_share: 0.1
  # no_change_weeks: [4]

baseline:                    # the markdown rule that the gain is measured against
  one_step_above: 1.25       # cut while stock would last this many times the time left

# explore:
#   budget: 0.005            # price tests may cost this share of each country's income to come

# validation:
#   suites:                  # your own Great Expectations suites; `shelfwise demo` writes these two
#     daily: shelfwise-demo/input/clearance/suites/daily.json
#     prices: shelfwise-demo/input/clearance/suites/prices.json

overrides:
  - where: {country: BE}
    rules:
      max_price_points: 4
      # locked_prices: {W00012: 19.99}   # also binds its cluster, and caps the cheaper ones
