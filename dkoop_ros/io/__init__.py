"""Files in and out: settings, scenarios, tracks, bags and reports."""
