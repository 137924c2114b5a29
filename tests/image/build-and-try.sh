#!/usr/bin/env bash
# Builds the Dockerfile with buildah on a debootstrap base, then tries the image: its demo from an
# OPC UA client, its health check, its stop, and EtherCAT's capabilities for a non-root process.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=${IMAGE_WORK:-${TMPDIR:-/tmp}/opcua-bridge-image}
buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker

if ! "${buildah[@]}" inspect --type image localhost/base >/dev/null 2>&1; then
    debootstrap --variant=minbase bookworm "$work/base" >/dev/null
    rm -rf "$work"/base/var/cache/apt/* "$work"/base/var/lib/apt/lists/*
    # pip trusts what this machine trusts, which matters behind a company's proxy.
    cp /etc/ssl/certs/ca-certificates.crt "$work/base/etc/build-ca.crt"
    printf '[global]\ncert = /etc/build-ca.crt\n' > "$work/base/etc/pip.conf"
    base=$("${buildah[@]}" from scratch)
    "${buildah[@]}" add --quiet "$base" "$work/base" /
    "${buildah[@]}" commit --quiet --rm "$base" localhost/base
    rm -rf "$work/base"
fi
"${buildah[@]}" build --build-arg BASE=localhost/base --tag localhost/opcua-bridge .
"${buildah[@]}" images localhost/opcua-bridge

container=$("${buildah[@]}" from localhost/opcua-bridge)
trap '"${buildah[@]}" rm "$container" >/dev/null' EXIT
# A network of its own: chroot isolation would let the health check see this machine's bridges.
unshare --net sh -c 'ip link set lo up && exec python -m tests.image.try_image "$@"' - \
    "$container" "${buildah[@]}"
