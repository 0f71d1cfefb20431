"""What a run leaves behind: pages, the player, pictures and its folder."""
