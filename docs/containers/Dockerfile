# Build it in the repository's root: docker build -f docs/containers/Dockerfile -t dpaxos:0.2.0 .

FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts && npm pack --silent

FROM node:22-bookworm-slim
RUN --mount=from=build,source=/src,target=/src \
    npm install --global --prefix /usr/local --ignore-scripts /src/dpaxos-*.tgz \
    && npm cache clean --force \
    && install -d -m 700 -o 1000 -g 1000 /var/lib/dpaxos
# The image's user "node". Kubernetes can check only a number for not being root.
USER 1000:1000
VOLUME /var/lib/dpaxos
EXPOSE 9400
ENTRYPOINT ["dpaxos"]
CMD ["--help"]
