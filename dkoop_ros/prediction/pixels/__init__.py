"""The paper's pixel lifting: a second, short pipeline, with no tracks."""
