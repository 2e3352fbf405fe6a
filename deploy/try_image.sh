#!/usr/bin/env bash
# Build the image with no daemon and no image registry, then run the demo in it as its own user, on
# a read-only root. Needs root, buildah and debootstrap; takes some ten minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
buildah=(buildah --root "$work/store" --runroot "$work/run" --storage-driver vfs)

debootstrap --variant=minbase --include=ca-certificates bookworm "$work/base" >/dev/null
# Trust what this machine trusts, for a build behind a proxy.
cp /etc/ssl/certs/ca-certificates.crt "$work/base/etc/host-certificates.crt"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$work/base" /
"${buildah[@]}" config --env PIP_CERT=/etc/host-certificates.crt "$base"
"${buildah[@]}" commit --quiet --rm "$base" base
"${buildah[@]}" bud --quiet --isolation chroot --build-arg BASE=localhost/base -f deploy/Dockerfile -t thermotile .

root=$("${buildah[@]}" mount "$("${buildah[@]}" from --pull-never thermotile)")
inspect=("${buildah[@]}" inspect --type image --format)
user=$("${inspect[@]}" '{{.OCIv1.Config.User}}' thermotile)
mapfile -t settings < <("${inspect[@]}" '{{range .OCIv1.Config.Env}}{{println .}}{{end}}' thermotile | grep .)
unshare --mount bash -euc '
  root=$1 user=$2; shift 2
  mount --bind "$root" "$root"
  mount -o remount,bind,ro "$root"
  mount -t tmpfs tmpfs "$root/tmp"
  mount --rbind /proc "$root/proc"
  mount --rbind /dev "$root/dev"
  chroot --userspec "$user" "$root" env -i -C /tmp "$@" sh -c "id && ! touch /opt/x && thermotile demo"
' - "$root" "$user" "${settings[@]}"
