"""Why points were lost, and how far each figure can be trusted."""
