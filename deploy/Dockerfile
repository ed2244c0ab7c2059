# From the repository's root: docker build -f deploy/Dockerfile -t stream-tme:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY stream_tme stream_tme
COPY connectors connectors
RUN python -m pip install --no-cache-dir --target /opt/stream-tme .

FROM python:3.11-slim
COPY --from=build /opt/stream-tme /opt/stream-tme
ENV PATH=/opt/stream-tme/bin:$PATH \
    PYTHONPATH=/opt/stream-tme \
    PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --no-log-init --create-home stream-tme
USER 10001:10001
WORKDIR /home/stream-tme
EXPOSE 9464
ENTRYPOINT ["stream-tme"]
CMD ["serve", "--listen", "0.0.0.0:9464"]
