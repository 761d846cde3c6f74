"""Job files, data files, run folders, checkpoints and devices."""
