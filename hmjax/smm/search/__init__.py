"""The step, pools of searches, best policies and grids."""
