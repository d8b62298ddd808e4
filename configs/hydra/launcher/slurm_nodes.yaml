defaults:
  - slurm_cpu
  - _self_

nodes: 2  # over which each job's rows are split
tasks_per_node: 1  # it uses all the node's cores that are asked for, or with gres=gpu:N its cards
mem_gb: 16
