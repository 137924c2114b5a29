# Any Debian 12 or later will do as BASE.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3 ca-certificates iproute2 libcap2-bin \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/*

FROM python AS build
# The compiler is for platforms on which pysoem has no wheel.
RUN apt-get update && apt-get install -y --no-install-recommends python3-pip python3-venv python3-dev gcc
COPY . /source
RUN python3 -m venv --without-pip /opt/opcua-bridge \
    && pip --python /opt/opcua-bridge/bin/python install --no-cache-dir \
        --constraint /source/requirements-dev.txt /source
# pyserial's wheel has no licence text, and pysoem's has SOEM (GPL) compiled in: keep their sources.
RUN pip download --no-cache-dir --no-deps --no-binary pyserial,pysoem --dest /licences/sources \
        --constraint /source/requirements-dev.txt pyserial pysoem \
    && /opt/opcua-bridge/bin/python /source/collect_licences.py /licences \
    && cp /source/docs/licences.md /licences/README.md \
    && cp /usr/share/common-licenses/GPL-2 /usr/share/common-licenses/GPL-3 \
        /usr/share/common-licenses/MPL-2.0 /usr/share/common-licenses/Apache-2.0 /licences

FROM python
COPY --from=build /opt/opcua-bridge /opt/opcua-bridge
COPY --from=build /licences /usr/share/doc/opcua-bridge/licences
# Docker gives added capabilities to root alone. This copy of setpriv may pass the two that
# EtherCAT needs on to a non-root process, and only in a container that was granted them.
RUN cp /usr/bin/setpriv /usr/local/lib/setpriv-net \
    && setcap cap_net_raw,cap_net_admin=p /usr/local/lib/setpriv-net \
    && printf '%s\n' '#!/bin/sh' 'caps=+net_raw,+net_admin' \
        'exec /usr/local/lib/setpriv-net --inh-caps $caps --ambient-caps $caps "$@"' \
        > /usr/local/bin/with-ethercat \
    && chmod 755 /usr/local/bin/with-ethercat \
    && useradd --uid 10001 --user-group --groups dialout --home-dir /data bridge \
    && install -d -o bridge -g bridge /data /data/state /data/certificates
ENV PATH=/opt/opcua-bridge/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin PYTHONUNBUFFERED=1
USER bridge
WORKDIR /data
VOLUME ["/data/state", "/data/certificates"]
EXPOSE 4840 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["opcua-bridge", "health"]
ENTRYPOINT ["opcua-bridge"]
CMD ["run", "/data/bridge.yaml"]
