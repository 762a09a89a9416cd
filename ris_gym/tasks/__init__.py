"""What an episode is: its state, actions, observations, rewards and score."""
