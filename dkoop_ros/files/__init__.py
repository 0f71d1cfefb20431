"""What users write and keep: settings, scenarios, tracks, episodes, films and models."""
