#!/bin/sh
# Tries slurm.sh on a private one-node Slurm on loopback. Not part of the tests.
# It needs root, Debian's slurm-wlm and munge, and `coagsurvey` on the PATH.
set -eu
scripts=$(cd "$(dirname "$0")" && pwd)
home=$(mktemp -d)
chmod 755 "$home"
cd "$home"
trap 'kill $(cat "$home"/*.pid) 2>/dev/null; sleep 1; rm -rf "$home"' EXIT

mungekey --create --keyfile="$home/munge.key"
munged --force --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munge.pid" --log-file="$home/munge.log" --seed-file="$home/munge.seed"
export SLURM_CONF="$home/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc)
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
# Each daemon listens on the address of its host's name, so they get the name localhost.
unshare --uts sh -c 'hostname localhost && slurmctld && slurmd -N localhost'

await() {
    for _ in $(seq 300); do
        [ "$(squeue --noheader "$@" | wc -l)" -eq "$wanted" ] && return
        sleep 1
    done
    echo "Slurm did not get there in five minutes" >&2
    exit 1
}
submit() { sh "$scripts/slurm.sh" "$scripts/../configs/fig1.yaml" out.h5 4; }
last_merge() { tail -n 1 "$(ls -t slurm-*.out | grep -v _ | head -n 1)"; }

echo "With one shard cancelled while it runs:"
submit
wanted=1 await --states=RUNNING --jobs=1_1
sleep 4
scancel 1_1
wanted=0 await
last_merge
echo "Submitted again:"
submit
wanted=0 await
last_merge
coagsurvey merge out.h5 >/dev/null
