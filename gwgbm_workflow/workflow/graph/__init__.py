"""Nodes and files, the plan that is settled from them, and the records of its jobs."""
