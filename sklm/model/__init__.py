"""The model's parts (emissions, initial, transitions, exits) and the recursions that join them."""
