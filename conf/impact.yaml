# shelfwise run impact --config conf/impact.yaml ...    Every key is in docs/configuration.md.

model:
  confidence: 0.9            # of every interval; the default is 0.95
