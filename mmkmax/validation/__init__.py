"""Cross-validation: its folds, their pooled score, and the labels that it finds suspect."""
