"""Studies that check svmc and reproduce the paper. Run each with `python -m experiments.NAME`."""
