# Three nodes, with their status pages on http://127.0.0.1:8081, 8082 and 8083:
#
#   make image
#   export VIGIL_SECRET=$(docker run --rm vigil keygen)
#   docker compose up
x-node: &node
  image: ${VIGIL_IMAGE:-vigil}
  build: .
  environment:
    VIGIL_SECRET: ${VIGIL_SECRET:?make one with vigil keygen}
    VIGIL_JOIN: seeds:7946
    VIGIL_JOIN_LATER: "true"
    VIGIL_MIN_NODES: "3"
  networks:
    default:
      # One name for all three, as a Kubernetes headless service has.
      aliases: [seeds]

services:
  a:
    <<: *node
    command: node --name a --bind 0.0.0.0:7946 --http 0.0.0.0:8946
    ports: ["127.0.0.1:${VIGIL_PORT_A:-8081}:8946"]
  b:
    <<: *node
    command: node --name b --bind 0.0.0.0:7946 --http 0.0.0.0:8946
    ports: ["127.0.0.1:${VIGIL_PORT_B:-8082}:8946"]
  c:
    <<: *node
    command: node --name c --bind 0.0.0.0:7946 --http 0.0.0.0:8946
    ports: ["127.0.0.1:${VIGIL_PORT_C:-8083}:8946"]
