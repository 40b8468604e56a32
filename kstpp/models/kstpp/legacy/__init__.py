"""What stored models of formats 1 and 2 need in order to open."""
