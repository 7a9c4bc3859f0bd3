FROM python:3.11-slim AS build
RUN python -m venv /opt/linkdrift
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY service service
RUN /opt/linkdrift/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster]"

FROM python:3.11-slim
COPY --from=build /opt/linkdrift /opt/linkdrift
# A new volume gets the mode of /data, so any --user can keep its state there.
RUN useradd --uid 10001 --create-home linkdrift \
    && install -d -o linkdrift -g linkdrift /var/cache/linkdrift \
    && install -d -m 1777 /data
USER 10001
WORKDIR /data
# The cache stays writable: on a different kind of processor the kernels are compiled again, at the first start.
# It is outside the home folder, so that a container run as another user can read it.
ENV PATH=/opt/linkdrift/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/linkdrift \
    LINKDRIFT_SERVER__HOST=0.0.0.0 \
    LINKDRIFT_STORAGE__DATA_DIR=/data
RUN python -m linkdrift.server.container compile
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=5m CMD ["python", "-m", "linkdrift.server.container", "probe"]
ENTRYPOINT ["linkdrift"]
CMD ["serve"]
