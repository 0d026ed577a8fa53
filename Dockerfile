ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/deeprest/bin:$PATH \
    DEEPREST_DATA_DIR=/data \
    NUMBA_CACHE_DIR=/var/cache/deeprest

WORKDIR /src
COPY requirements.lock ./
RUN python3 -m venv /opt/deeprest && pip install --no-cache-dir -r requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY deeprest deeprest
COPY service service
RUN pip install --no-cache-dir --no-deps . \
    && useradd --system --uid 10001 deeprest \
    && install -d -o deeprest /data /var/cache/deeprest

USER 10001
WORKDIR /data
# The cache suits the processor that builds the image; on another the first start compiles again.
RUN python -c "import deeprest; deeprest.warm_up()"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["deeprest"]
CMD ["serve", "--host", "0.0.0.0"]
