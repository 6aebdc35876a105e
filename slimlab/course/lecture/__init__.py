"""The lecture view: notebooks at a projector, served by Voilà."""
