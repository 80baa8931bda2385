"""What each "auto" chooses, and by which score."""
