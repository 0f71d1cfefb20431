"""The files of simulations and studies: scenarios, tracks, episodes, films and maps."""
