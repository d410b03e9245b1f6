"""What runs a plan: DAGMan, or a pool of processes on one machine."""
