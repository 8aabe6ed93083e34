"""What the user sees: the command line, the pictures, the HTML report and the editors."""
