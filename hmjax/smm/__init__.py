"""Simulated method of moments for any model. Nothing here imports one."""
