"""From a dataset's profile to a short config that suits it."""
