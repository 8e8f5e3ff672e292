"""Many runs: sweeps, and the processes, devices and clusters that carry them out."""
