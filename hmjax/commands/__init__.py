"""One module a command. Each `run(job, monitor)` computes findings and writes nothing."""
