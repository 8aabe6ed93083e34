"""The one description of a model: its terms, and how they become a problem or curves."""
