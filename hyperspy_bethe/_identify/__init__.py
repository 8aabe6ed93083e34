"""Find which elements a spectrum holds, by comparing models of it."""
