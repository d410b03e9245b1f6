"""What every other part shares: triggers, sky maps, times, options, errors and limits."""
