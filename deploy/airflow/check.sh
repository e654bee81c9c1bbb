#!/usr/bin/env bash
# Proves the DAGs with a real Airflow, in a temporary environment, on a simulated retailer. Starts no server.
# Needs `shelfwise` on PATH. An argument names another release of Airflow, such as 3.1.8.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
command -v shelfwise >/dev/null || { echo "Put shelfwise on PATH first." >&2; exit 2; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

packages=(apache-airflow==3.3.2 apache-airflow-providers-standard==1.21.0)
if (($#)); then packages=("apache-airflow==$1"); fi
if command -v uv >/dev/null; then
    uv venv --quiet --python "$(command -v python3)" "$work/venv"
    uv pip install --quiet --python "$work/venv/bin/python" "${packages[@]}"
else
    python3 -m venv "$work/venv"
    "$work/venv/bin/python" -m pip install --quiet "${packages[@]}"
fi

# The caller's own settings must not lead this check to a real database or warehouse.
unset "${!AIRFLOW@}" "${!SHELFWISE_@}" "${!OTEL_@}"
export AIRFLOW_HOME=$work/airflow AIRFLOW__CORE__DAGS_FOLDER=$here AIRFLOW__CORE__LOAD_EXAMPLES=false
export AIRFLOW__METRICS__OTEL_ON=false AIRFLOW__METRICS__STATSD_ON=false AIRFLOW__TRACES__OTEL_ON=false
export SHELFWISE_COMMAND="bash '$work/recorded'" SHELFWISE_INPUT="$work/{job}" SHELFWISE_WAREHOUSE=$work/warehouse
export SHELFWISE_OPTIONS="--engine embedded" SHELFWISE_SUMMARIES=$work/summaries SHELFWISE_RETRY_SECONDS=1

# Shelfwise itself, with each call's exit code noted. The file `outage` makes one call fail instead.
cat >"$work/recorded" <<'SCRIPT'
work=$(dirname "$0")
if rm "$work/outage" 2>/dev/null; then code=1; else shelfwise "$@"; code=$?; fi
echo "$1:$code" >>"$work/calls"
exit $code
SCRIPT

states='
import sqlite3, sys
query = "select task_id, state from task_instance where run_id = (select run_id from dag_run order by id desc)"
state = dict(sqlite3.connect(sys.argv[1]).execute(query))
print(*(state.get(task) for task in ("validate", "fit", "optimize", "alert")))'

same() {
    [[ $1 == "$2" ]] && return
    tail -n 60 "$work/log" >&2
    printf 'Expected: %s\nFound:    %s\n' "$2" "$1" >&2
    exit 1
}

# expect TITLE DATE CALLS STATES, where the states are those of validate, fit, optimize and alert.
expect() {
    : >"$work/calls"
    "$work/venv/bin/airflow" dags test shelfwise_omnichannel "$2" >"$work/log" 2>&1 || true
    same "$(xargs <"$work/calls")" "$3"
    same "$("$work/venv/bin/python" -c "$states" "$AIRFLOW_HOME/airflow.db")" "$4"
    echo "ok: $1"
}

"$work/venv/bin/airflow" db migrate >"$work/log" 2>&1 || { cat "$work/log" >&2; exit 1; }
shelfwise simulate omnichannel --out "$work/omnichannel" >/dev/null
for table in sales costs; do # two products are enough
    grep -E '^(product_id|P000[12]),' "$work/omnichannel/$table.csv" >"$work/kept"
    mv "$work/kept" "$work/omnichannel/$table.csv"
done

touch "$work/outage"
expect "exit 1 is retried, and Monday fits and optimises" 2025-03-03 \
    "validate:1 validate:0 run:0 run:0" "success success success success"

cat >"$work/clash.yaml" <<'YAML'
overrides:
  - where: {product_id: P0001}
    rules: {min_margin: 0.99}
YAML
SHELFWISE_OPTIONS="$SHELFWISE_OPTIONS --config '$work/clash.yaml'" \
    expect "Tuesday only optimises, and exit 3 publishes and alerts" 2025-03-04 \
    "validate:0 run:3" "success skipped success failed"
same "$(cd "$work/warehouse/omnichannel/prices" && echo as_of=*)" "as_of=2025-03-03 as_of=2025-03-04"
same "$(grep -o '"outcome": "[a-z]*"' "$work/summaries/omnichannel-2025-03-04-optimize.json")" '"outcome": "partial"'
echo "ok: each logical date has its prices"

rm "$work/omnichannel/costs.csv"
expect "exit 2 fails at once" 2025-03-05 "validate:2" "failed upstream_failed upstream_failed upstream_failed"
