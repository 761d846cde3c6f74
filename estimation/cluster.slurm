#!/usr/bin/env bash
# A multistart over several GPU nodes. Adapt the #SBATCH lines to your cluster, then:
#   sbatch estimation/cluster.slurm health-prices runs/many-starts
# The run folder must be on a file system that all nodes share. If the time runs out, submit the
# same line again: --resume goes on from the checkpoint.

#SBATCH --job-name=hmjax
#SBATCH --nodes=2
# A node's tasks share out its GPUs. One task a node, or --gpus-per-task, works as well.
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=02:00:00
# Three minutes' warning, on which hmjax saves its state and stops.
#SBATCH --signal=TERM@180

set -euo pipefail
job=${1:?Give a model or a job file}
out=${2:?Give a run folder}

srun .venv/bin/hmjax estimate "$job" --out "$out" --resume \
  --slurm --device gpu --starts 2048 --batch-size 256
