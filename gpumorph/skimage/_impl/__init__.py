"""The functions themselves, kept apart so that no name here hides one of scikit-image's."""
