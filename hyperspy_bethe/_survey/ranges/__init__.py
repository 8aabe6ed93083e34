"""Set up one fit for each segment of the energy ranges, and decide how their results combine."""
