# Untested: this file has not been built or run with a container engine.

FROM node:22-bookworm-slim AS node

FROM rust:1.95-bookworm AS build
# For the dashboard.
COPY --from=node /usr/local/bin/node /usr/local/bin/
COPY --from=node /usr/local/lib/node_modules /usr/local/lib/node_modules
RUN ln -s ../lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY crates crates
COPY dashboard dashboard
COPY plugins plugins
RUN cargo build --release --locked --package postern && strip target/release/postern

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates ffmpeg \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 postern \
    && useradd --uid 10001 --gid postern --home-dir /var/lib/postern --no-create-home --shell /usr/sbin/nologin postern \
    && install -d -o postern -g postern -m 700 /var/lib/postern
COPY --from=build /src/target/release/postern /usr/local/bin/
COPY LICENSE /usr/local/share/doc/postern/

ENV HOST=0.0.0.0 DATA_DIR=/var/lib/postern
# A postern.toml or .env that is mounted here is read.
WORKDIR /etc/postern
USER 10001:10001
VOLUME /var/lib/postern
EXPOSE 2785
HEALTHCHECK --interval=30s --timeout=20s --start-period=60s CMD ["postern", "health"]
ENTRYPOINT ["postern"]
CMD ["serve"]
