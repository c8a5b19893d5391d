"""Faster or leaner forms of the model's plain equations, each tested against its plain form."""
