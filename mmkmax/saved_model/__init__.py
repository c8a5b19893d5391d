"""Saved models: folders of weights and JSON settings, with no code and no pickles."""
