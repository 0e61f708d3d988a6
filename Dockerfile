# `make image` builds the static binary, then this image. It has the tcp driver and
# nothing else: to run commands through the host proxy, start from a base with /bin/sh.
FROM scratch
COPY bin/vigil-linux /vigil
USER 65534:65534
# Gossip, the transport, and the admin pages.
EXPOSE 7946/tcp 7946/udp 7947 8946
ENTRYPOINT ["/vigil"]
CMD ["node", "--bind", "0.0.0.0:7946", "--http", "0.0.0.0:8946"]
