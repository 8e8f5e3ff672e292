#!/usr/bin/env bash
# A Slurm on loopback for as long as one command runs. Needs root, and Debian's
# slurmctld, slurmd, slurm-client and munge. It leaves the system's own Slurm and munge files alone.
#
#   scripts/local_slurm.sh psrnet sweep experiment=demo hydra/launcher=submitit_slurm out=DIR
#
# Jobs in the partition "urgent" pre-empt and requeue those in the default one. NODES=2 gives it two nodes.
set -euo pipefail
[ $# -gt 0 ] || { sed -n '2,7s/^# \?//p' "$0" >&2; exit 2; }
host=$(hostname -s)
case $(getent ahostsv4 "$host") in
  127.*) ;;
  *) echo "$host does not resolve to a loopback address, so Slurm would listen on the network" >&2; exit 2 ;;
esac

nodes=${NODES:-1}
# The nodes' names are no host names.
export MASTER_ADDR=127.0.0.1
state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
  scancel --user "$(id -un)" 2>/dev/null || true
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$state"
}
# With Slurm's own cred_expire and KillWait, a pre-empted job would take minutes to start again.
export SLURM_CONF=$state/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=psrnet
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.socket,cred_expire=10
KillWait=5
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool-%n
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=node[1-$nodes] NodeHostname=$host NodeAddr=127.0.0.1 Port=[16818-$((16817 + nodes))] CPUs=$(nproc --all)
PartitionName=main Nodes=ALL Default=YES PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2
CONF
trap stop EXIT

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" > "$state/munged.log" 2>&1 &
daemons+=($!)
sleep 1
slurmctld -D > "$state/slurmctld.log" 2>&1 &
daemons+=($!)
for node in $(seq "$nodes"); do
  slurmd -D -N "node$node" > "$state/slurmd-$node.log" 2>&1 &
  daemons+=($!)
done
for _ in $(seq 30); do
  if [ "$(sinfo --noheader --partition main --format %t 2>/dev/null)" = idle ]; then
    "$@"
    exit
  fi
  sleep 1
done
tail -n 20 "$state"/*.log >&2
echo "Slurm did not come up" >&2
exit 2
