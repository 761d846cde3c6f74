"""Where slopes come from: compiled autodiff or differences, and the test that chooses."""
