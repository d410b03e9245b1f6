"""Every step of the search as a function. The executables only parse their flags and call these."""
