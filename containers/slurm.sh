#!/usr/bin/env bash
#SBATCH --job-name=llg
#SBATCH --ntasks=32
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Runs a script to its end, through as many time limits as that takes:
#   sbatch containers/slurm.sh llg-fenicsx.sif FOLDER script.py [ARGUMENT...]
# The script must store into Output(FOLDER, resume=True).
set -euo pipefail

[ $# -ge 3 ] || { echo "usage: sbatch slurm.sh IMAGE FOLDER SCRIPT [ARGUMENT...]" >&2; exit 2; }
image=$1 folder=$2
shift 2

# Launchers differ in the signals they pass on, so the job watches the clock itself.
end=${SLURM_JOB_END_TIME:-$(date -d "$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %e)" +%s)}
export LLG_DEADLINE=$((end - ${LLG_SECONDS_TO_SAVE:-300}))

# The image's MPICH finds its ranks through Slurm's PMI-2.
srun --mpi="${LLG_SLURM_MPI:-pmi2}" --kill-on-bad-exit apptainer exec "$image" python3 "$@"

if grep -q '^  "status": "stopped"' "$folder/run.json"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
