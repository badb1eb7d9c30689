# From the repository's root: docker build -f deploy/image/Dockerfile -t coopzoom:0.2.0 .
# Any glibc base with python3 (3.11 or later) and its venv module will do.
ARG BASE=docker.io/library/python:3.11-slim-bookworm
FROM ${BASE}

# numba keys its cache by CPU model. Generic code is found again on any machine, and is the same on all replicas.
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/coopzoom-kernels \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1

# Dependencies come first, so that a change to the source keeps their layer.
COPY pyproject.toml /src/
RUN python3 -m venv /opt/coopzoom \
 && python3 -c 'import tomllib; print(*tomllib.load(open("/src/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
      >/src/requirements.txt \
 && /opt/coopzoom/bin/pip install --no-cache-dir --quiet --requirement /src/requirements.txt

# Some numba versions also key the cache by the source's mtime, which a layer rounds to whole seconds.
COPY . /src/
RUN /opt/coopzoom/bin/pip install --no-cache-dir --quiet --no-deps /src \
 && install -m 755 /src/deploy/image/coopzoom /usr/local/bin/coopzoom \
 && rm -r /src \
 && core=$(echo /opt/coopzoom/lib/python3*/site-packages/learner_core) \
 && find "$core" -name '*.py' -exec touch -d "@$(date +%s)" {} + \
 && /opt/coopzoom/bin/python -m compileall -q "$core" \
 && NUMBA_CACHE_DIR=/opt/coopzoom/kernels /opt/coopzoom/bin/python -c \
      'from learner_core.algorithms import ALGORITHMS, warm_up; [warm_up(name) for name in ALGORITHMS]' \
 && chmod -R a+rX /opt/coopzoom/kernels \
 && useradd --uid 10001 --no-create-home --home-dir /tmp --shell /usr/sbin/nologin coopzoom

USER 10001:10001
EXPOSE 8001
ENTRYPOINT ["coopzoom"]
CMD ["serve", "/etc/coopzoom/node.toml", "--listen", "0.0.0.0:8001"]
