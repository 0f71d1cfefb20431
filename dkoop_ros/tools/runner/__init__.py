"""What starts and feeds nodes: child processes, launch files, the demo, and replay."""
