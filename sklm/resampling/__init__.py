"""The bootstrap: for standard errors, and for the number of states."""
