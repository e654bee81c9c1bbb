#!/usr/bin/env bash
# Proves the platform wheel: installed with no pyspark, it runs a job under a Spark 4.0.0 that stands apart from it,
# and is refused by name under Spark 3.5. Those need Java 17 (set JAVA_HOME) and Python 3.12 (set PYTHON); it needs Maven too.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset "${!SPARK_@}" "${!SHELFWISE_@}" "${!HADOOP_@}" PYTHONPATH

"${PYTHON:-python3.12}" -m venv venv
venv/bin/python "$here/build_wheel.py" dist >/dev/null
venv/bin/pip install --quiet --constraint "$here/../../constraints.txt" dist/*.whl
if venv/bin/pip list 2>/dev/null | grep -iE '^(pyspark|delta.spark|pysail) '; then
    echo "The wheel installed an engine." >&2
    exit 1
fi
for release in 4.0.0 3.5.6; do venv/bin/pip install --quiet --no-deps --target "$release" "pyspark==$release"; done
for jar in delta-spark_2.13 delta-storage; do
    mvn --batch-mode --quiet dependency:copy "-Dartifact=io.delta:$jar:4.0.0" -DoutputDirectory=4.0.0/pyspark/jars
done

# shelfwise RELEASE ARGUMENT...
shelfwise() {
    SPARK_HOME=$work/$1/pyspark SPARK_LOCAL_IP=127.0.0.1 PYSPARK_PYTHON=$work/venv/bin/python \
        bash "$1/pyspark/bin/spark-submit" --master 'local[2]' --driver-memory 3g \
        --conf spark.ui.enabled=false --conf spark.sql.shuffle.partitions=2 \
        --conf spark.databricks.delta.snapshotPartitions=1 \
        --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension \
        --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog \
        venv/lib/python3*/site-packages/shelfwise_jobs/__main__.py "${@:2}" 2>log
}
fail() { tail -n 40 log >&2; echo "$1" >&2; exit 1; }

shelfwise 4.0.0 simulate omnichannel --out input >/dev/null || fail "simulate failed."
run=(run omnichannel --input input --warehouse warehouse --as-of 2025-03-03 --set auto_approve.max_change=1)
shelfwise 4.0.0 "${run[@]}" || fail "The run failed."
shelfwise 4.0.0 export omnichannel --warehouse warehouse --approved --out prices.csv --set engine.kind=spark ||
    fail "export failed."
(($(wc -l <prices.csv) > 1)) || fail "Nothing was approved."
echo "ok: Spark 4.0.0 with its own Delta"

code=0
shelfwise 3.5.6 "${run[@]}" || code=$?
[[ $code == 2 ]] && grep "This is Spark 3.5.6" log || fail "Spark 3.5 was not refused by name (exit code $code)."
echo "ok: Spark 3.5 is refused"
