#!/usr/bin/env bash
# Build each image that the manifests name into $CACHE/images, with no daemon and no image registry.
# Run it in a mount namespace of its own. Layers that have not changed are reused.
set -euo pipefail
cd "$(dirname "$0")/../.."
buildah=(buildah --root "$CACHE/buildah/store" --runroot "$CACHE/buildah/run" --storage-driver overlay)
mkdir -p "$CACHE/images"

if ! "${buildah[@]}" inspect --type image localhost/debian &>/dev/null; then
  echo "Building a Debian base image."
  root=$CACHE/debian
  rm -rf --one-file-system "$root"
  unshare --mount debootstrap --variant=minbase --include=ca-certificates bookworm "$root" >/dev/null
  rm "$root"/var/cache/apt/archives/*.deb
  # Trust what this machine trusts, for a build behind a proxy.
  cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-certificates.crt"
  base=$("${buildah[@]}" from scratch)
  "${buildah[@]}" add --quiet "$base" "$root" / >/dev/null
  "${buildah[@]}" config --env={PIP_CERT,SSL_CERT_FILE}=/etc/host-certificates.crt "$base"
  "${buildah[@]}" commit --quiet --rm "$base" localhost/debian >/dev/null
  rm -rf --one-file-system "$root"
fi

# Usage: build FILE_NAME IMAGE_NAME BUILD_ARGUMENTS...
build() {
  local archive=$CACHE/images/$1.tar name=$2 id
  shift 2
  echo "Building $name."
  "${buildah[@]}" build --layers --isolation chroot --pull-never --build-arg BASE=localhost/debian \
    --tag "$name" "$@" &>"$archive.log" || { tail -n 30 "$archive.log" >&2; exit 1; }
  id=$("${buildah[@]}" images --quiet "$name")
  [[ -f $archive.id && $(<"$archive.id") == "$id" ]] && return
  rm -f "$archive" "$archive.id"
  "${buildah[@]}" push --quiet "$name" "docker-archive:$archive:$name"
  echo "$id" >"$archive.id"
}

context=$CACHE/stand-ins
mkdir -p "$context"
cp -p /bin/busybox "$(command -v weed)" deploy/test_cluster/start_database.sh "$context"
stand_in=(--file deploy/test_cluster/stand-ins.Dockerfile "$context")
image_of() { grep -om1 "$1:.*" k8s/overlays/development/servers.yaml; }

build pause localhost/pause:1 --target pause "${stand_in[@]}"
build store "docker.io/$(image_of chrislusf/seaweedfs)" --target store "${stand_in[@]}"
build database "docker.io/$(image_of postgis/postgis)" --target database "${stand_in[@]}"
build thermotile docker.io/library/thermotile:dev --file deploy/Dockerfile .
"${buildah[@]}" rm --all >/dev/null # those of failed builds
"${buildah[@]}" rmi --prune >/dev/null
