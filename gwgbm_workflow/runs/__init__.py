"""Work on a finished run: opening its folder, reranking it, scoring new pairs against it, and exporting it."""
