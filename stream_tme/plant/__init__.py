"""What an engineer says of a plant: when it runs, what not to learn, and which changes matter."""
