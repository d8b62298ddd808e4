#!/usr/bin/env bash
# A one-node Slurm on the loopback interface, for trying sweeps and for the opt-in test.
#
#   scripts/slurm.sh start DIR    # then: export SLURM_CONF=DIR/slurm.conf
#   scripts/slurm.sh stop DIR
#
# Needs root and Debian's slurmctld, slurmd, slurm-client and munge. All state stays in DIR.
# SLURM_PORT (16817) and the next port must be free.
set -euo pipefail

if [[ $# != 2 || ! $1 =~ ^(start|stop)$ ]]; then
    echo "usage: $0 start|stop DIR" >&2
    exit 2
fi
dir=$(realpath -m "$2")
port=${SLURM_PORT:-16817}
export SLURM_CONF=$dir/slurm.conf PATH=$PATH:/usr/sbin

# Wait up to 30 seconds for a command to succeed.
await() {
    for _ in {1..150}; do
        "$@" && return
        sleep 0.2
    done
    return 1
}
idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
drained() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }
# A stale file's process id may since have gone to another program.
running() {
    local pid
    pid=$(cat "$dir/$1.pid" 2>/dev/null) && [[ $pid && $(ps -o comm=,stat= -p "$pid") =~ ^$1\ +[^Z\ ] ]]
}
ended() { ! running "$1"; }

stop() {
    if running slurmctld; then
        scancel --partition=main || true
        await drained || true
    fi
    for daemon in slurmd slurmctld munged; do
        if running $daemon; then
            kill "$(<"$dir/$daemon.pid")"
            await ended $daemon
        fi
    done
}

start() {
    if running slurmctld; then
        echo "Slurm is already running in $dir." >&2
        exit 1
    fi
    # Slurm's daemons listen on whatever address the host's name has.
    if [[ $(getent ahostsv4 "$(hostname)") != 127.* ]]; then
        echo "The name $(hostname) must resolve to a loopback address." >&2
        exit 1
    fi
    mkdir -p "$dir"/{state,spool}
    (umask 077 && head -c 1024 /dev/urandom >"$dir/munge.key")
    cat >"$SLURM_CONF" <<CONF
ClusterName=svmc
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
SlurmUser=root
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=4 RealMemory=16384
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
    trap stop EXIT
    munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" \
        --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
    slurmctld -c
    slurmd
    if ! await idle; then
        echo "Slurm did not come up. Its logs are in $dir." >&2
        exit 1
    fi
    trap - EXIT
    printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
}

"$1"
