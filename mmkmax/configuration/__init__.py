"""Finding, loading and writing configs, and what stock models need."""
