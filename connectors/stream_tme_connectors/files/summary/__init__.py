"""What the user is told: how the file was read, what is doubtful, and what was found."""
