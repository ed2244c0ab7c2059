# From the repository's root: docker build -f deploy/Dockerfile -t stream-tme:0.3.0 .
# The full image has the C compiler, without which the install would leave out the kernels.
FROM python:3.11 AS build
WORKDIR /source
COPY . .
# This installs the source, which has no version to pin.
# hadolint ignore=DL3013
RUN python -m pip install --no-cache-dir --target /opt/stream-tme '.[msk]'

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
