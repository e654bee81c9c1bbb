# shelfwise run launch --config conf/launch.yaml ...    Every key is in docs/configuration.md.

model:
  model: auto                # or bagged_trees, the paper's
  lost_sales: shrunken       # or ratio, the paper's

rules:
  objective: revenue         # margin needs offers.unit_cost
  step: 5
  endings: [4.90, 9.90]
  min_discount: 0.2          # off MSRP
  max_decrease_share: 0      # as in the paper, prices only rise
  # locked_styles: [apparel-094-1455]

overrides:
  - where: {department: footwear}
    rules: {min_discount: 0.3}
