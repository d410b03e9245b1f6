"""What makes a pair loud: statistics, Bayes factors, priors on the delay and sky overlaps."""
