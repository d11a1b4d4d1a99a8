"""REINFORCE with a recurrent policy."""
