"""Finding and reading configs."""
