# From the top of the repository: docker build -f deploy/Dockerfile -t warnsys .
FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/warnsys
COPY deploy/requirements.txt /source/
RUN /opt/warnsys/bin/pip install --no-cache-dir -r /source/requirements.txt
COPY . /source
RUN /opt/warnsys/bin/pip install --no-cache-dir --no-deps /source && /opt/warnsys/bin/pip check

FROM python:3.11-slim-bookworm
# rasterio's wheel takes libexpat from the system.
RUN apt-get update \
 && apt-get install -y --no-install-recommends libexpat1 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin warnsys \
 && install -d -o warnsys -g warnsys /var/lib/warnsys /var/cache/warnsys
COPY --from=build /opt/warnsys /opt/warnsys
ENV PATH=/opt/warnsys/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/warnsys/numba \
    WARNSYS_CACHE_DIR=/var/cache/warnsys \
    MPLCONFIGDIR=/var/cache/warnsys/matplotlib
USER 10001
VOLUME ["/var/lib/warnsys", "/var/cache/warnsys"]
EXPOSE 8080
HEALTHCHECK --start-period=30m --timeout=10s \
  CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz')"]
ENTRYPOINT ["warnsys"]
CMD ["run", "/etc/warnsys/site.toml"]
