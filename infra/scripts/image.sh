#!/usr/bin/env bash
# Makes an OCI image of `aegis dev` from an archive of dist.sh, and puts it beside that: image.sh [ARCHIVE]
# It needs no base image, no daemon and no root.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
archive=${1:-$root/dist/aegis-$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")-linux-$(uname -m).tar.gz}
name=$(basename "$archive" .tar.gz)
if ! [[ -f $archive && $name =~ ^aegis-(.+)-linux-(x86_64|aarch64)$ ]]; then
  echo "error: $archive is not an archive from \`make dist\`" >&2
  exit 1
fi
version=${BASH_REMATCH[1]}
[ "${BASH_REMATCH[2]}" = x86_64 ] && architecture=amd64 || architecture=arm64
user=65532

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
umask 022
files=$scratch/files layout=$scratch/layout
mkdir -p "$files"/{opt/aegis,etc/ssl/certs}
mkdir -m 700 "$files/data"
mkdir -m 1777 "$files/tmp"
tar -xzf "$archive" -C "$files/opt/aegis" --strip-components 1 "$name"/{aegis,lib,LICENSE}
# For identity providers, webhooks and SMTP over TLS.
cp /etc/ssl/certs/ca-certificates.crt "$files/etc/ssl/certs/"
echo "aegis:x:$user:$user::/data:/sbin/nologin" > "$files/etc/passwd"
echo "aegis:x:$user:" > "$files/etc/group"

# A new volume takes its owner from the image's /data.
tar -cf "$scratch/layer.tar" -C "$files" --numeric-owner --owner 0 --group 0 --sort name etc opt tmp
tar -rf "$scratch/layer.tar" -C "$files" --numeric-owner --owner $user --group $user data

umoci init --layout "$layout"
umoci new --image "$layout:image"
umoci raw add-layer --image "$layout:image" "$scratch/layer.tar"
umoci config --image "$layout:image" --no-history --os linux --architecture "$architecture" \
  --config.user $user:$user --config.workingdir /data --config.volume /data --config.exposedports 3000/tcp \
  --config.env PATH=/opt/aegis --config.entrypoint /opt/aegis/aegis \
  --config.cmd dev --config.cmd --host=0.0.0.0 --config.cmd --data=/data \
  --config.label org.opencontainers.image.title=aegis \
  --config.label "org.opencontainers.image.version=$version" \
  --config.label org.opencontainers.image.licenses=Apache-2.0
umoci gc --layout "$layout"

# Podman and containerd read the name from the index. Docker's classic store reads only manifest.json.
tag=localhost/aegis:$version
index=$(jq --arg tag "$tag" \
  '.manifests[0].annotations = {"org.opencontainers.image.ref.name": $tag, "io.containerd.image.name": $tag}' \
  "$layout/index.json")
echo "$index" > "$layout/index.json"
blob='def blob: "blobs/" + (.digest | sub(":"; "/"));'
jq --arg tag "$tag" "$blob"' [{Config: (.config | blob), RepoTags: [$tag], Layers: (.layers | map(blob))}]' \
  "$layout/$(jq -r "$blob .manifests[0] | blob" <<< "$index")" > "$layout/manifest.json"

image=${archive%.tar.gz}.image.tar
tar -cf "$image" -C "$layout" --numeric-owner --owner 0 --group 0 --mode a+rX oci-layout index.json manifest.json blobs
echo "$image"
