# Any image with a shell and Python 3.11 or later, with its venv module. See docs/operations.md.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/oemde
COPY . /src
RUN /opt/oemde/bin/pip install --no-cache-dir --constraint /src/constraints.txt "/src[postgres]"

FROM ${BASE_IMAGE}
COPY --from=build /opt/oemde /opt/oemde
RUN mkdir -p /data && chown 10001:10001 /data
ENV PATH=/opt/oemde/bin:$PATH
USER 10001:10001
WORKDIR /data
VOLUME /data
# 8000 is for the HTTP API, which OEMDE_API=0.0.0.0:8000 turns on.
EXPOSE 50051 8000
# Given no token, the server makes one on the volume: `docker exec NAME cat /data/token`.
# Health has a listener of its own, so that the check still works once TLS is on.
ENV OEMDE_LISTEN=0.0.0.0:50051 \
    OEMDE_HEALTH_LISTEN=127.0.0.1:50050 \
    OEMDE_DB=/data/oemde.db \
    OEMDE_DEFAULT_TOKEN_FILE=/data/token
HEALTHCHECK --interval=30s --timeout=10s --start-period=15s CMD ["oemde", "health", "--server", "127.0.0.1:50050"]
CMD ["oemde", "serve"]
