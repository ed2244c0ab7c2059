"""Files as people save them, and the folder that a replay writes."""
