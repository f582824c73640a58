"""Sites, designs, observations, and the readers for users' files."""
