"""Our own files: each says what it is and carries its format version."""
