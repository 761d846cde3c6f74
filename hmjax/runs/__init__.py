"""A run on a machine and on disk: devices, supervision, checkpoints, folders and the record."""
