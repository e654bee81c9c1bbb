# Each target is one job, fitted weekly and optimised daily. See docs/deploy.md.
bundle:
  name: shelfwise

variables:
  job: {description: The job to run., default: clearance}
  input: {description: The folder of input tables.}
  warehouse: {description: A volume's folder for reports and scratch files.}
  catalog: {description: "CATALOG.SCHEMA, for the published tables."}
  email: {description: Who hears of failed and partial runs.}
  node_type: {description: A node type of your cloud.}
  spark_version: {description: A runtime with Spark 4.0 to 4.2., default: 17.3.x-scala2.13}

sync:
  paths: [., ../../conf]

artifacts:
  shelfwise: {type: whl, path: ../platform, build: python3 build_wheel.py}
  entry_point: {type: whl, path: ., build: python3 -m pip wheel --no-deps --wheel-dir dist .}

resources:
  jobs:
    fit:
      name: shelfwise-${var.job}-fit
      schedule: {quartz_cron_expression: "0 0 12 ? * SUN", timezone_id: UTC}
      max_concurrent_runs: 1
      queue: {enabled: true}
      timeout_seconds: 21600
      email_notifications: {on_failure: ["${var.email}"]}
      parameters:
        - {name: as_of, default: "{{job.start_time.iso_date}}"}
        - {name: stage, default: fit}
      tasks: &tasks
        - task_key: run
          max_retries: 0    # Databricks would also retry bad input, and partial runs that have published
          new_cluster:
            spark_version: ${var.spark_version}
            node_type_id: ${var.node_type}
            num_workers: 4
            data_security_mode: SINGLE_USER
            spark_env_vars: {OMP_NUM_THREADS: "1", OPENBLAS_NUM_THREADS: "1"}
          libraries:
            - whl: ../platform/dist/*.whl
            - whl: ./dist/*.whl
          python_wheel_task:
            package_name: shelfwise_databricks
            entry_point: main
            parameters:
              - run
              - ${var.job}
              - --stage={{job.parameters.stage}}
              - --as-of={{job.parameters.as_of}}
              - --input=${var.input}
              - --warehouse=${var.warehouse}
              - --config=${workspace.file_path}/conf/cluster.yaml
              - --set=catalog=${var.catalog}
              - --summary=${var.warehouse}/summaries/${var.job}-{{job.parameters.as_of}}-{{job.parameters.stage}}.json
    optimize:
      name: shelfwise-${var.job}-optimize
      schedule: {quartz_cron_expression: "0 0 4 * * ?", timezone_id: UTC}
      max_concurrent_runs: 1
      queue: {enabled: true}
      timeout_seconds: 21600
      email_notifications: {on_failure: ["${var.email}"]}
      parameters:
        - {name: as_of, default: "{{job.start_time.iso_date}}"}
        - {name: stage, default: optimize}
      tasks: *tasks

# A bundle remembers what it deployed by target, and replaces that the next time. So each job has its own.
targets:
  launch-dev: {mode: development, variables: {job: launch}}
  launch-prod: {mode: production, variables: {job: launch}, workspace: &production {root_path: "/Workspace/Users/${workspace.current_user.userName}/.bundle/shelfwise/${bundle.target}"}}
  clearance-dev: {mode: development, variables: {job: clearance}}
  clearance-prod: {mode: production, variables: {job: clearance}, workspace: *production}
  seasonal-dev: {mode: development, variables: {job: seasonal}}
  seasonal-prod: {mode: production, variables: {job: seasonal}, workspace: *production}
  assortment-dev: {mode: development, variables: {job: assortment}}
  assortment-prod: {mode: production, variables: {job: assortment}, workspace: *production}
  omnichannel-dev: {mode: development, variables: {job: omnichannel}}
  omnichannel-prod: {mode: production, variables: {job: omnichannel}, workspace: *production}
  # For one job only, which the variable `job` names.
  dev: {mode: development, default: true}    # its schedules are paused
  prod:
    mode: production
    workspace:
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/shelfwise/${var.job}
