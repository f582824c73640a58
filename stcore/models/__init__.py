"""What a model must offer (`structure`), and a subpackage for each kind of model."""
