#!/usr/bin/env bash
# Compile Kubernetes from Debian's source package into the folder $1. Takes up to 20 minutes of CPU.
set -euo pipefail
programs=(kube-apiserver kube-controller-manager kube-scheduler kubelet kube-proxy kubectl)
target=$(realpath -m "$1")
work=$target.build
mkdir -p "$work"/{lists/partial,sources}
cd "$work"

# Use a list of source packages of our own, so that the machine's apt settings stay as they are.
echo "deb-src http://deb.debian.org/debian bookworm main" >sources.list
apt=(apt-get -qq -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts="$work/sources"
  -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work" -o APT::Sandbox::User=root)
"${apt[@]}" update
compgen -G 'kubernetes-*/' >/dev/null || "${apt[@]}" source kubernetes
cd kubernetes-*/

# With the vendored reflect2 and this Go, the API server crashes on its first custom resource.
rsync -a --delete /usr/share/gocode/src/github.com/modern-go/reflect2/ vendor/github.com/modern-go/reflect2/
# Leave out the cloud providers, and compile the shared packages once, without cgo.
export GOFLAGS=-tags=providerless KUBE_STATIC_OVERRIDES=kubelet GOGC=400
KUBE_GIT_VERSION=v1.20.2 GOPROXY=off make WHAT="${programs[*]/#/cmd/}"

mkdir "$work/programs"
for program in "${programs[@]}"; do cp "_output/bin/$program" "$work/programs"; done
mv "$work/programs" "$target"
rm -rf "$work"
