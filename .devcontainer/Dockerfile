FROM node:20-bookworm-slim AS node

FROM rust:1-bookworm
COPY --from=node /usr/local/ /usr/local/
RUN rustup component add clippy rustfmt
