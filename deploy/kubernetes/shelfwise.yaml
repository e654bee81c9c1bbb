# One job, daily, on Spark on Kubernetes. The CronJob's pod is the driver, so its exit code is Shelfwise's.
# It needs the image of deploy/Dockerfile and a ReadWriteMany claim named shelfwise-data.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: shelfwise
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: shelfwise-driver
rules:
  - apiGroups: [""]
    resources: [pods, configmaps, services]
    verbs: [create, get, list, watch, patch, delete, deletecollection]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, deletecollection]    # Spark clears the claims with its own label when it stops
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: shelfwise-driver
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: shelfwise-driver}
subjects:
  - {kind: ServiceAccount, name: shelfwise}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: shelfwise-spark
data:
  spark.properties: |
    spark.app.name shelfwise
    spark.driver.memory 4g
    spark.executor.instances 4
    spark.executor.cores 4
    spark.executor.memory 6g
    # The Python workers, which fit and optimise, live in the overhead.
    spark.executor.memoryOverhead 8g
    spark.executorEnv.OMP_NUM_THREADS 1
    spark.executorEnv.OPENBLAS_NUM_THREADS 1
    spark.kubernetes.executor.volumes.persistentVolumeClaim.data.options.claimName shelfwise-data
    spark.kubernetes.executor.volumes.persistentVolumeClaim.data.mount.path /data
    spark.sql.extensions io.delta.sql.DeltaSparkSessionExtension
    spark.sql.catalog.spark_catalog org.apache.spark.sql.delta.catalog.DeltaCatalog
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: shelfwise-clearance
spec:
  schedule: "0 4 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid    # a day's decisions build on the day before
  jobTemplate:
    spec:
      backoffLimit: 2
      activeDeadlineSeconds: 21600
      podFailurePolicy:
        rules:    # no retry mends bad input (2), and a partial run (3) has published
          - action: FailJob
            onExitCodes: {containerName: driver, operator: In, values: [2, 3]}
      template:
        spec:
          serviceAccountName: shelfwise
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
          containers:
            - name: driver
              image: &image shelfwise:0.2.0
              command: [tini, -g, --, bash, -euc]
              args:
                - |
                  as_of=${AS_OF:-`date +%F`}
                  stage=optimize
                  if [[ `date --date "$as_of" +%u` == "$FIT_WEEKDAY" ]]; then stage=all; fi
                  exec spark-submit --properties-file /etc/shelfwise/spark.properties \
                    --master "k8s://$KUBERNETES_SERVICE_HOST:$KUBERNETES_SERVICE_PORT" --deploy-mode client \
                    --conf "spark.kubernetes.container.image=$IMAGE" \
                    --conf "spark.kubernetes.namespace=$POD_NAMESPACE" \
                    --conf "spark.kubernetes.driver.pod.name=$POD_NAME" \
                    --conf "spark.driver.host=$POD_IP" \
                    /opt/shelfwise/submit.py run "$JOB" --stage "$stage" --as-of "$as_of" \
                    --input "/data/input/$JOB" --warehouse /data/warehouse \
                    --config /opt/shelfwise/conf/cluster.yaml --set engine.tasks=32 \
                    --summary "/data/summaries/$JOB-$as_of.json"
              env:
                - {name: JOB, value: clearance}
                - {name: FIT_WEEKDAY, value: "1"}    # Monday
                - {name: IMAGE, value: *image}
                - {name: SHELFWISE_LOG_FORMAT, value: json}
                - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
                - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: spark, mountPath: /etc/shelfwise}
          volumes:
            - {name: data, persistentVolumeClaim: {claimName: shelfwise-data}}
            - {name: spark, configMap: {name: shelfwise-spark}}
