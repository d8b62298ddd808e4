defaults:
  - submitit_slurm
  - _self_

partition: null  # the cluster's default
cpus_per_task: 4  # one for each chain
mem_gb: 8
timeout_min: 120
max_num_timeout: 10  # a job that runs out of time is queued again, and resumes
