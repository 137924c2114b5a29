"""What all protocols share: their interface, turn-taking, periodic jobs and data sets."""
