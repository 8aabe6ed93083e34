"""The one place where what a user passes is checked, and turned into plain arrays in eV."""
