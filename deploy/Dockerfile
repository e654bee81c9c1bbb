# From the repository's root: docker build --file deploy/Dockerfile --tag shelfwise:0.2.0 .
FROM python:3.14-slim-trixie AS wheel
WORKDIR /source
COPY pyproject.toml README.md ./
COPY libs libs
COPY jobs jobs
RUN pip wheel --no-deps --wheel-dir /wheel .

FROM python:3.14-slim-trixie
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-25-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home shelfwise

COPY constraints.txt /opt/shelfwise/
RUN --mount=from=wheel,source=/wheel,target=/wheel \
    pip install --no-cache-dir --constraint /opt/shelfwise/constraints.txt /wheel/*.whl

ENV SPARK_HOME=/usr/local/lib/python3.14/site-packages/pyspark \
    PYSPARK_PYTHON=/usr/local/bin/python \
    XDG_CACHE_HOME=/var/cache/jobs \
    NUMBA_CACHE_DIR=/tmp/numba

# Local mode finds the Delta jars in the cache. spark-submit and executors find them among Spark's own.
ARG MAVEN_MIRROR=""
RUN python -c "import sys; from shelfwise_jobs.runtime.jars import delta_jars; delta_jars('java', None, sys.argv[1] or None, True)" "$MAVEN_MIRROR" \
    && cp "$XDG_CACHE_HOME"/shelfwise/*/*.jar "$SPARK_HOME/jars/" \
    && chown --recursive shelfwise "$XDG_CACHE_HOME"

COPY conf /opt/shelfwise/conf
COPY jobs/shelfwise_jobs/__main__.py /opt/shelfwise/submit.py
COPY --chmod=755 deploy/kubernetes/entrypoint.sh /opt/shelfwise/

USER 10001
WORKDIR /home/shelfwise
ENTRYPOINT ["tini", "-g", "--", "/opt/shelfwise/entrypoint.sh"]
CMD ["--help"]
