defaults:
  - slurm_cpu
  - _self_

gres: gpu:1
cpus_per_task: 2
mem_gb: 16
