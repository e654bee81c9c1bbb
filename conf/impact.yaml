# shelfwise run impact --config conf/impact.yaml ...    Every key is in docs/configuration.md.

model:
  confidence: 0.95           # of every interval
