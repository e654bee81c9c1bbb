# A profile for spark-submit, Databricks or Spark Connect. The session's own settings stay in charge.
engine:
  kind: spark       # never fall back to the embedded engine
  tasks: 400        # about twice the cluster's cores
  # scratch: s3a://retail/tmp/shelfwise    # by default, _scratch in the warehouse
# catalog: main.shelfwise                  # publish to main.shelfwise.<job>_<table>
validation:
  max_rejected: 0.001    # an unattended run quarantines up to 0.1% of a table's rows
