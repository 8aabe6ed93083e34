"""From checked inputs to a linear problem: every choice that the user need not make."""
