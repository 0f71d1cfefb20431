"""What limits a command after it has been planned."""
