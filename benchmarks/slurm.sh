#!/usr/bin/env bash
# Run the injection example, as two parallel jobs and their merge, on a private single-node Slurm.
#
#     apt-get install slurmctld slurmd slurm-client munge iproute2
#     bash benchmarks/slurm.sh        # as root, with bilby_dali[pipe] on the path
#
# Slurm's daemons bind to every interface. They run here in a network namespace that has only loopback.
set -euo pipefail

if [ "${1:-}" != --isolated ]; then
    exec unshare --net bash "$0" --isolated
fi
ip link set lo up
# Slurm resolves names with AI_ADDRCONFIG, which needs one address other than 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

example=$(realpath "$(dirname "$0")/../example_configs/injection.ini")
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
echo "Working in $work"
daemons=()
stop() {
    timeout 10 scancel --user="$(id -un)" 2> /dev/null || true
    kill "${daemons[@]}" 2> /dev/null || true
    wait
}
trap stop EXIT

export SLURM_CONF=$work/slurm.conf
cat > "$SLURM_CONF" << END
ClusterName=dali
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc=$work/jobs.txt
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=kill_invalid_depend
SlurmdParameters=config_overrides
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=64000
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
END
mkdir state spool

mungekey --create --keyfile="$work/munge.key"
munged --foreground --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2> munged.log &
daemons+=($!)
sleep 1
slurmctld -D 2> slurmctld.log &
daemons+=($!)
slurmd -D 2> slurmd.log &
daemons+=($!)

wait_for() {
    local deadline=$((SECONDS + $1))
    until "$2"; do
        ((SECONDS < deadline)) || { echo "Gave up on $2. See the logs in $work." >&2; exit 1; }
        sleep 1
    done
}
node_is_idle() { [ "$(sinfo --noheader --format=%T 2> /dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }

wait_for 30 node_is_idle
sinfo --version
# bilby_pipe 1.10.1 writes log paths that sbatch cannot parse, so they are replaced.
bilby_pipe "$example" --scheduler slurm --n-parallel 2 --scheduler-args "output=%x.out error=%x.err" \
    --data-find-url http://127.0.0.1:9 \
    --environment-variables "{SLURM_CONF: $SLURM_CONF}" > bilby_pipe.log 2>&1
sbatch outdir_injection/submit/slurm_injection_master.sh
wait_for 900 queue_is_empty

grep --only-matching --extended-regexp '(Name|JobState|StartTime|EndTime)=\S+' jobs.txt | paste - - - -
[ "$(grep --count JobState=COMPLETED jobs.txt)" = 6 ]
python - outdir_injection/final_result/*merge_result.hdf5 << END
import sys
import bilby

result = bilby.read_in_result(sys.argv[1])
verdict = result.meta_data["dali"]["verdict"]
print(f"{len(result.posterior)} samples, verdict {verdict}, ln B = {result.log_bayes_factor:.2f}")
sys.exit(verdict == "unreliable")
END
