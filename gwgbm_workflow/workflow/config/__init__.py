"""From ini files to a checked configuration."""
