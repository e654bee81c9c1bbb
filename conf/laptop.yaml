# A profile for one machine. Layer it under a job's file: --config conf/laptop.yaml --config conf/assortment.yaml
engine:
  kind: auto        # local Spark where Java and the Delta jars are to be had, else the embedded engine
  memory: 4g
  # cores: 4
  # jars: ~/delta-jars    # with no Maven access, a folder that holds the Delta jars
