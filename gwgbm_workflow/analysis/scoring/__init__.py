"""New pairs against a finished search: reading their triggers, knowing the search's own among them, and ranking."""
