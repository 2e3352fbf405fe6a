#!/usr/bin/env bash
# Start the node's daemons and the dask operator, then run the given command. run.sh starts this as
# the first process of new namespaces; each mount, address and firewall rule exists only in them.
set -euo pipefail
[[ $$ == 1 ]] || { echo "error: start the cluster with run.sh" >&2; exit 1; }
here=$(dirname "$(realpath "$0")")
state=$CACHE/node logs=$CACHE/logs
node=10.88.0.1 pods=10.88.0.0/24 services=10.96.0.0/24
rm -rf "$logs"
mkdir -p "$state/bin" "$logs"
cd "$state"

# Usage: start LOG_NAME COMMAND...
start() { "${@:2}" </dev/null &>"$logs/$1.log" & }

# Usage: wait_for LOG_NAME COMMAND...
wait_for() {
  local deadline=$((SECONDS + 300))
  until "${@:2}" &>/dev/null; do
    ((SECONDS < deadline)) || { echo "error: $1 did not start; see $logs/$1.log" >&2; exit 1; }
    sleep 1
  done
}

isolate_files() {
  local cgroups folder target type options setting
  cgroups=$(findmnt --list --noheadings --output TARGET,FSTYPE,FS-OPTIONS --submounts /sys/fs/cgroup)
  mount -t sysfs sysfs /sys
  while read -r target type options; do
    mkdir -p "$target"
    mount -t "$type" -o "$options" "$type" "$target"
  done <<<"$cgroups"
  for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs "$folder"; done
  mkdir etc etc.work
  mount -t overlay -o "lowerdir=/etc,upperdir=$state/etc,workdir=$state/etc.work" overlay /etc

  # Only the network settings belong to these namespaces. The machine's are made read-only, and
  # the kubelet reads the values that it demands from plain files.
  mount --bind /proc/sys/net /proc/sys/net
  mount --rbind /proc/sys /proc/sys
  mount -o remount,bind,ro /proc/sys
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    echo "${setting#*=}" >"/run/${setting//\//.}"
    mount --bind "/run/${setting//\//.}" "/proc/sys/${setting%=*}"
  done
}

# Serve the name of each Service, in place of the cluster's DNS add-on.
publish_service_names() {
  local template='{{range .items}}{{.spec.clusterIP}} {{.metadata.name}}.{{.metadata.namespace}}.svc.cluster.local{{"\n"}}{{end}}'
  "$CACHE/kubernetes/kubectl" get services --all-namespaces --watch --output name | while read -r _; do
    "$CACHE/kubernetes/kubectl" get services --all-namespaces --output go-template="$template" >hosts
    kill -HUP "$(<dnsmasq.pid)"
  done
}

start_network() {
  hostname node
  ip link set lo up
  ip link add pods type bridge
  ip address add "$node/24" dev pods
  ip link set pods up
  echo 1 >/proc/sys/net/ipv4/ip_forward
  ip route add "$services" dev pods
  rm -f /etc/hosts /etc/resolv.conf
  printf '127.0.0.1 localhost\n%s node\n' "$node" >/etc/hosts
  printf 'nameserver %s\nsearch svc.cluster.local\n' "$node" >/etc/resolv.conf
  touch hosts
  start dnsmasq dnsmasq --keep-in-foreground --conf-file= --no-resolv --no-hosts --local=/#/ --user=root \
    --addn-hosts="$state/hosts" --pid-file="$state/dnsmasq.pid" --log-facility=-
  mkdir -p /etc/cni/net.d
  cat >/etc/cni/net.d/00-pods.conf <<END
{"cniVersion": "0.4.0", "name": "pods", "type": "bridge", "bridge": "pods", "isGateway": true, "hairpinMode": true,
 "ipam": {"type": "host-local", "subnet": "$pods", "routes": [{"dst": "$services"}]}}
END
}

start_containerd() {
  cat >containerd.toml <<END
version = 2
root = "$state/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
restrict_oom_score_adj = true
disable_apparmor = true
cni.bin_dir = "/usr/lib/cni"
cni.conf_dir = "/etc/cni/net.d"
END
  start containerd containerd --config containerd.toml
  wait_for containerd ctr version
  for image in "$CACHE"/images/*.tar; do ctr --namespace k8s.io images import "$image" >/dev/null; done
}

start_docker() {
  mkdir -p "$DOCKER_CONFIG/cli-plugins"
  ln -s "$CACHE/tools/compose/bin/docker-compose" "$DOCKER_CONFIG/cli-plugins"
  echo '{}' >docker.json
  start docker dockerd --config-file docker.json --data-root "$state/docker" --cgroup-parent /thermotile-test \
    --containerd /run/containerd/containerd.sock --oom-score-adjust 0
  wait_for docker docker info
}

start_kubernetes() {
  local token programs=$CACHE/kubernetes
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens.csv
  openssl genrsa -out accounts.key 2048
  start etcd etcd --data-dir /run/etcd
  start kube-apiserver "$programs/kube-apiserver" --etcd-servers http://127.0.0.1:2379 --cert-dir "$state" \
    --advertise-address "$node" --service-cluster-ip-range "$services" --token-auth-file tokens.csv \
    --authorization-mode RBAC --service-account-issuer test --service-account-{,signing-}key-file=accounts.key
  wait_for kube-apiserver test -s apiserver.crt
  kubectl config set-cluster test --server "https://$node:6443" --certificate-authority "$state/apiserver.crt"
  kubectl config set-credentials test --token "$token"
  kubectl config set-context test --cluster test --user test
  kubectl config use-context test
  wait_for kube-apiserver kubectl get --raw /readyz

  local access=(--kubeconfig "$KUBECONFIG")
  start kube-controller-manager "$programs/kube-controller-manager" "${access[@]}" --leader-elect=false \
    --service-account-private-key-file accounts.key --root-ca-file apiserver.crt \
    --flex-volume-plugin-dir "$state/plugins"
  start kube-scheduler "$programs/kube-scheduler" "${access[@]}" --leader-elect=false
  start kube-proxy "$programs/kube-proxy" "${access[@]}" --cluster-cidr "$pods" --oom-score-adj 0 \
    --conntrack-max-per-core 0 --conntrack-tcp-timeout-{established,close-wait}=0
  start kubelet "$programs/kubelet" "${access[@]}" --node-ip "$node" --root-dir "$state/kubelet" \
    --container-runtime remote --container-runtime-endpoint unix:///run/containerd/containerd.sock \
    --cluster-dns "$node" --cluster-domain cluster.local --resolv-conf '' --volume-plugin-dir "$state/plugins" \
    --protect-kernel-defaults --cgroups-per-qos=false --enforce-node-allocatable= --eviction-hard= \
    --image-gc-high-threshold 100 --oom-score-adj 0 --fail-swap-on=false
  start names publish_service_names
  wait_for kubelet kubectl wait --for condition=ready node/node
}

start_operator() {
  local package
  package=$(python -c 'from importlib.util import find_spec; print(find_spec("dask_kubernetes").origin)')
  kubectl create -f "${package%/*}/operator/deployment/helm/dask-kubernetes-operator/crds"
  kubectl wait --for condition=established --all customresourcedefinitions
  start operator kopf run -m dask_kubernetes.operator.controller --all-namespaces --standalone
}

# Nothing here may use the user's own cluster, Docker, cloud keys, database or proxy.
unset "${!AWS_@}" "${!DOCKER_@}" "${!KUBERNETES_@}" "${!PG@}" {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY
export AWS_EC2_METADATA_DISABLED=true THERMOTILE_TEST_CLUSTER=$CACHE
export HOME=$state KUBECONFIG=$state/kubeconfig DOCKER_CONFIG=$state/docker-client
export PATH=$state/bin:$CACHE/tools/usr/bin:$CACHE/tools/usr/sbin:$PATH
# The project's kubectl cannot make a Job from a CronJob of version 1.20, so that version's does it.
cat >bin/kubectl <<END
#!/bin/sh
[ "\$1 \$2" = "create job" ] && exec "$CACHE/kubernetes/kubectl" "\$@"
exec "$(command -v kubectl)" "\$@"
END
chmod +x bin/kubectl

isolate_files
start_network
start_containerd
start_docker
start_kubernetes >/dev/null
start_operator >/dev/null
cd "$here/../.."
"$@"
