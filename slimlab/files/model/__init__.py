"""The parts of a model file, which `model_file` puts together, and the writing of new values."""
