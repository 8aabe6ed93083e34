"""The notes and warnings that every stage returns, as `Diagnostic` records with stable codes."""
