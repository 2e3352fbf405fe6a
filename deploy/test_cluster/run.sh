#!/usr/bin/env bash
# Start a Kubernetes cluster of one node, run a command inside it, and stop it:
#   deploy/test_cluster/run.sh COMMAND...
# Needs root on Debian 12, and the project's environment first on the PATH. The cluster lives in
# namespaces of its own, with no network interface that leads out.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
export CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/thermotile/k8s-test
[[ $EUID == 0 ]] || { echo "error: the test cluster needs root" >&2; exit 1; }
mkdir -p "$CACHE"
exec {lock}>"$CACHE/lock"
flock --nonblock "$lock" || { echo "error: another test cluster is using $CACHE" >&2; exit 1; }

"$here/install_tools.sh"
[[ -d $CACHE/kubernetes ]] || "$here/build_kubernetes.sh" "$CACHE/kubernetes"
unshare --mount "$here/build_images.sh"

remove_state() {
  rm -rf --one-file-system "$CACHE/node"
  # A cgroup that is in use cannot be removed.
  find /sys/fs/cgroup -depth -type d -regextype egrep -regex '.*/(k8s\.io|thermotile-test)(/.*)?' -delete || true
}
remove_state
trap remove_state EXIT
echo "Starting the cluster. Its logs are in $CACHE/logs."
# When the first process of the namespaces ends, the kernel ends all the others and unmounts all.
setpriv --pdeathsig KILL unshare --net --mount --pid --uts --ipc --cgroup --fork --kill-child --mount-proc \
  "$here/node.sh" "$@"
