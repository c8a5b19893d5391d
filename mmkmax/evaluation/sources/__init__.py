"""What is scored: labelled sets, a model's outputs and saved predictions, in shared classes."""
