# A profile for one machine. Layer it under a job's file: --config conf/laptop.yaml --config conf/assortment.yaml
engine:
  kind: auto        # the embedded engine for local input that fits in memory, else local Spark
  memory: 4g
  # cores: 4
  # jars: ~/delta-jars    # with no Maven access, a folder that holds the Delta jars
